"""The connection to the Hub. It knows nothing of tools."""
