"""The local Hub: the core's server, and the platform's side of each conversation."""
