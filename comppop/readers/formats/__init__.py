"""File formats. Each gives the same `Sheet` of text, or the bytes to make one from."""
