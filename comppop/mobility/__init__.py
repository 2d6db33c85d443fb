"""Residential mobility in yearly steps, after URM-Microsim (Ryan 2008, 2.2.3)."""
