"""The housing market: search, tenure, supply and prices."""
