"""Commands that fit a simulation's rates to the user's data."""
