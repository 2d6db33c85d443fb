"""Turn a SimCrime model into a spec."""
