"""The browser view of a population, a simulation or a crime study."""
