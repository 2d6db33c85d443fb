"""Download a country's census files into the folder that its recipe reads."""
