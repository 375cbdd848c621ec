"""Parametric copula families. Import them from :mod:`skcopula`."""
