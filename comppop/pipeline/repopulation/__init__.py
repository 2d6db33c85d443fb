"""Rebuild some zones of a population, or add to them."""
