"""The way from a signature to a JSON Schema, and from a call's values to the arguments."""
