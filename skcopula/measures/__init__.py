"""Measures of dependence."""
