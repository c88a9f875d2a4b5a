"""Tools, credentials and models: from what the author declares to a definition and a way to call it."""
