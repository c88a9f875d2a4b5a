"""The ways in. A door turns its wire into calls and back, and supplies the Hub and the file store of those calls."""
