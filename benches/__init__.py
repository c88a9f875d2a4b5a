"""The benchmarks. Each figure has a peer that was measured in the same run."""
