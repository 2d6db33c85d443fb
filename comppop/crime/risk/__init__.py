"""The risk model that is fitted to a victimisation survey."""
