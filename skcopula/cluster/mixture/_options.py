"""Choices of an automatic fit that depend on what the mixture is for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MixtureOptions:
    """The defaults suit clustering. A model that only serves as a density may want others."""

    # Discrete columns join the copulas if that gains this many nats for each of their cells.
    # Weaker dependence is what tells their clusters apart, and must not be explained away.
    joining_gain: float = 0.025
    # Binary columns join only if no row can move.
    fewest_joined_categories: float = 3
    # Whether components may leave the pooled model for families of their own.
    selects_families: bool = True
    # Whether wrong cells and stray rows are set aside.
    is_robust: bool = True
    # A gain, in nats a row, at which the search may stop sooner than it does by itself.
    search_tol: float = 0.0


CLUSTERING = MixtureOptions()
