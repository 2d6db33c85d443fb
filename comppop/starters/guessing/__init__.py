"""Write a first spec by looking at a sample and a folder of tables."""

from comppop.starters.guessing.spec import init

__all__ = ["init"]
