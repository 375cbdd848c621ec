"""Copulas estimated without a family. Import them from :mod:`skcopula`."""
