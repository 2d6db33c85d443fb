"""A population as a Mesa model, with agents that are views of its columns."""
