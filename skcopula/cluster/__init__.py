"""Clustering of rows and of columns. Import what is public from :mod:`skcopula`."""
