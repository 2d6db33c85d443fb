"""Chains of steps that draw attributes, in a reconstruction or onto a built population."""
