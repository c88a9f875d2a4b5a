"""The contestants. Each runs in a process of its own."""
