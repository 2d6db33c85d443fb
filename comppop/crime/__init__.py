"""Crime victimisation for small areas, and what-ifs, after SimCrime (Kongmuang and others 2006)."""
