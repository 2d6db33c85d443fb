"""Typed scenarios of the two simulations, and the files that go with them."""
