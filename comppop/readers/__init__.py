"""Users' files in: samples, tables, geographies and parcels, however they were saved."""
