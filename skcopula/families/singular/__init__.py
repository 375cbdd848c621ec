"""Families that put some of their mass on curves."""
