"""Join levels: put members into groups by declarative rules. Nothing here knows of families or housing."""
