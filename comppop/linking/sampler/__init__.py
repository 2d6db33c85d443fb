"""The Metropolis sampler that regroups members, and the tuning of its multipliers."""
