"""Running a tool outside this process: in a worker of our own, on the author's executor or on a cluster."""
