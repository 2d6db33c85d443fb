"""Life events, which make the demand for housing."""
