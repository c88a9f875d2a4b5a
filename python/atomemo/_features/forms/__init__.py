"""A form as the Hub shows it, and the values that come back from it."""
