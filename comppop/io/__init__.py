"""Users' files in, the store out."""
