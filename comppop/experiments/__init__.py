"""Work that runs builds or simulations to learn from them."""
