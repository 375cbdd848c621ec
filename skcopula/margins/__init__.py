"""Distributions of single columns. Import what is public from :mod:`skcopula`."""
