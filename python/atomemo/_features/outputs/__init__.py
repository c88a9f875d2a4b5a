"""What a tool says of its result, and the check that it keeps to that."""
