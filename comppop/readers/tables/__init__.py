"""Census tables: their counts and totals, and their tie to a sample."""
