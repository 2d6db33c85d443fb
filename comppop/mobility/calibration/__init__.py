"""Anchor a baseline to its base year, and meet stated targets."""
