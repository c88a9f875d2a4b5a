"""Serving plugins to a Hub: answering calls, registering, and the process around that."""
