"""Mixtures of joint distributions: the search for a start, component choice, EM."""
