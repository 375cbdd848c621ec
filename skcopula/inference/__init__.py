"""Choosing among copulas. Import what is public from :mod:`skcopula`."""
