"""How far a population can be trusted: fit statistics, the best possible fit, and checks of the links."""
