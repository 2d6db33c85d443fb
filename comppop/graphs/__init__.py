"""Households, buildings and zones as graphs."""
