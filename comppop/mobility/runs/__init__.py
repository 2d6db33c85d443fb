"""Run a scenario over years, replicates and housing markets, and sum it up."""
