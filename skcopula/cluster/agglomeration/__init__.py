"""Hierarchical clustering of columns."""
