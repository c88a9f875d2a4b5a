"""Where a tool runs: on the loop, on a thread, in a batch, in another process or on a cluster."""
