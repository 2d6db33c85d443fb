"""Turn the chosen records into linked, housed and stored units, an area at a time."""
