"""The user's account with the vendor."""
