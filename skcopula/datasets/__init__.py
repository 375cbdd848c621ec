"""Generators of tables with known clusters and known dependence."""

from skcopula.datasets._generators import (
    make_copula_blobs,
    make_dependence_pattern,
    make_variable_groups,
)

__all__ = ["make_copula_blobs", "make_dependence_pattern", "make_variable_groups"]
