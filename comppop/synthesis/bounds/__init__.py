"""Keep each record's weight, or its number of copies, within bounds."""
