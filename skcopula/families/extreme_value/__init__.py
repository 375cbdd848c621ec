"""Extreme-value families, which share one core built on their Pickands functions."""
