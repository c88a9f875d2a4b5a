"""A plugin's life from loading to stopping, and the host that holds several. It knows nothing of the Hub."""
