"""Read and check all that a spec names."""
