"""Tables from files, and typed tables. The core does the reading and the typing."""
