"""Elliptical families, which share their correlation structures and fitting."""
