"""Hand a population on to other models and tools."""
