"""Archimedean families, which share one core built on their generators."""
