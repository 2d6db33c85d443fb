"""A first spec from a folder of census downloads, by a national recipe in `rules/recipes`."""
