"""Typed specs and rule files, checked before any work."""
