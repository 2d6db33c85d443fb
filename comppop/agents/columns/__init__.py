"""A running model's columns: their storage, their meanings, and keeping them true."""
