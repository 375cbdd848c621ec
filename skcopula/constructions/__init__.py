"""Copulas made of other copulas or of functions. Import them from :mod:`skcopula`."""
