"""Credentials: how they are declared, and how they log in."""
