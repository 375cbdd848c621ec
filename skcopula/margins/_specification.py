"""Reads the ``margins`` argument of joint models and mixtures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from skcopula._data import in_column_order
from skcopula._utils.arguments import is_auto
from skcopula._utils.typing import Floats
from skcopula.margins._automatic import AutomaticFamily
from skcopula.margins._bernstein import BernsteinFamily
from skcopula.margins._column import Column
from skcopula.margins._counts import CountFamily, CountMargin, shape_names
from skcopula.margins._discrete import DiscreteMargin
from skcopula.margins._distribution import RandomVariableMargin, is_random_variable
from skcopula.margins._empirical import EmpiricalFamily
from skcopula.margins._johnson import JohnsonFamily, NormalFamily
from skcopula.margins._kernel import KernelFamily
from skcopula.margins._margin import FixedFamily, FrozenMargin, Margin, MarginFamily
from skcopula.margins._scipy import (
    NOT_ESTIMABLE,
    ScipyFamily,
    ScipyMargin,
    parameter_names,
)
from skcopula.margins._semiparametric import SemiparametricFamily
from skcopula.margins._simplex import penalised_loss


@dataclass(frozen=True)
class ChoiceFamily(MarginFamily):
    """Whichever of several families has the best BIC."""

    candidates: tuple[MarginFamily, ...]

    def fit_all(self, x: Floats, weights: Floats) -> list[tuple[MarginFamily, Margin]]:
        """Return every candidate with its fit, from the best BIC to the worst."""
        fits = ((family, family.fit(x, weights)) for family in self.candidates)
        return sorted(fits, key=lambda pair: penalised_loss(pair[1], x, weights))

    def for_censored_cells(self) -> tuple[MarginFamily, ...]:
        return tuple(f for c in self.candidates for f in c.for_censored_cells())

    def fit(self, x: Floats, weights: Floats) -> Margin:
        return self.fit_all(x, weights)[0][1]


def spread_over_columns(
    margins: Any, n_columns: int, names: Sequence[Any] | None
) -> list[Any]:
    """Return one specification for each column."""
    if hasattr(margins, "items"):
        return in_column_order("margins", margins, n_columns, names, "auto")
    if not isinstance(margins, list | tuple | np.ndarray):
        return [margins] * n_columns
    if len(margins) != n_columns:
        raise ValueError(
            f"margins lists {len(margins)} entries, but there are {n_columns} columns. "
            'Give one for each column, or a set such as {"norm", "t"} to choose among '
            "candidates."
        )
    return list(margins)


def given_margin(specification: Any) -> Margin | None:
    """Return the margin itself, if a specification leaves nothing to estimate."""
    if isinstance(specification, Margin):
        return FrozenMargin(specification)
    if is_random_variable(specification):
        return RandomVariableMargin(specification)
    distribution = getattr(specification, "dist", None)
    if not isinstance(distribution, stats.rv_continuous | stats.rv_discrete):
        return None
    is_count = isinstance(distribution, stats.rv_discrete)
    names = (
        [*shape_names(distribution), "loc"]
        if is_count
        else parameter_names(distribution)
    )
    given = {"loc": 0.0, **({} if is_count else {"scale": 1.0}), **specification.kwds}
    given.update(zip(names, specification.args, strict=False))
    if (
        any(np.ndim(given[name]) for name in names)
        or np.isnan(specification.support()).any()
    ):
        raise ValueError(
            f"margins holds {distribution.name} with the invalid parameters {given}. "
            "Each must be a single number in the family's range."
        )
    params = {name: float(given[name]) for name in names}
    if hasattr(distribution, "xk"):  # given by its values and their probabilities
        kept = distribution.pk > 0
        return DiscreteMargin(
            distribution.xk[kept] + params["loc"], distribution.pk[kept], 0.0
        )
    if is_count and not params["loc"].is_integer():
        raise ValueError(f"margins holds {distribution.name}, whose loc must be whole.")
    return (CountMargin if is_count else ScipyMargin)(distribution, params)


def is_discrete(specification: Any) -> bool:
    """Tell whether a specification names or gives nothing but discrete margins."""
    if isinstance(specification, set | frozenset | list | tuple):
        if len(kinds := set(map(is_discrete, specification))) > 1:
            raise ValueError(
                f"margins mixes discrete and continuous candidates in {specification!r}, "
                "but BIC cannot compare a probability with a density."
            )
        return True in kinds
    while isinstance(specification, FrozenMargin):
        specification = specification.source
    if isinstance(specification, str):
        specification = getattr(stats, specification, None)
    distribution = getattr(specification, "dist", specification)
    return isinstance(distribution, stats.rv_discrete | DiscreteMargin | CountMargin)


def _family_of(specification: Any, column: Column, whole_column: bool) -> MarginFamily:
    """Return the family that a specification describes.

    "auto" includes multimodal margins only for a ``whole_column``: inside a mixture, a margin
    with several modes would let one component cover several clusters.
    """
    if isinstance(specification, set | frozenset | list | tuple) and specification:
        ordered = specification
        if isinstance(specification, set | frozenset):
            ordered = sorted(
                specification, key=lambda item: repr(given_margin(item) or item)
            )
        candidates = tuple(_family_of(item, column, whole_column) for item in ordered)
        for candidate in candidates:
            _require_density(candidate, column, "a set of candidates")
        return ChoiceFamily(candidates)
    if (margin := given_margin(specification)) is not None:
        return FixedFamily(margin)
    if is_auto(specification):
        return AutomaticFamily(column) if whole_column else JohnsonFamily(column)
    distribution = specification
    if isinstance(specification, str):
        if specification == "empirical":
            return EmpiricalFamily()
        if specification == "semiparametric":
            return SemiparametricFamily(column)
        if specification == "kde":
            return KernelFamily(column)
        if specification == "bernstein":
            return BernsteinFamily(column)
        distribution = getattr(stats, specification, None)
    if isinstance(distribution, type(stats.norm)):
        return NormalFamily(column)
    if isinstance(distribution, stats.rv_discrete):
        if hasattr(distribution, "xk"):
            return _family_of(distribution(), column, whole_column)
        return CountFamily(distribution, column.label)
    if isinstance(distribution, stats.rv_continuous):
        if distribution.name in NOT_ESTIMABLE:
            raise ValueError(
                f"The margin of {column.label} cannot be estimated: "
                f"{distribution.name!r} {NOT_ESTIMABLE[distribution.name]}. A frozen "
                "one can be given."
            )
        return ScipyFamily(distribution, column)
    raise ValueError(
        f"margins gives {specification!r} for {column.label}. Use the name of a "
        'scipy.stats family (such as "norm", "gamma" or "poisson"), a frozen '
        'one, "semiparametric", "kde", "bernstein", "empirical" or "auto".'
    )


def family_of(
    specification: Any, x: Floats, column: Column, whole_column: bool
) -> MarginFamily:
    """Return the family of a column with the observed values ``x``."""
    family = _family_of(specification, column, whole_column)
    _check_support(family, x, column)
    return family


def component_family(
    specification: Any, x: Floats, column: Column, whole_column: bool
) -> MarginFamily:
    """Return the family of a column in a model that needs its likelihood."""
    family = family_of(specification, x, column, whole_column)
    _require_density(family, column, "this model")
    return family


def families_of(
    wanted: Sequence[Any], X: Floats, columns: Sequence[Column], whole_columns: bool
) -> list[MarginFamily]:
    """Return the families of a model that needs a density for every value."""
    families = []
    for specification, x, column in zip(wanted, X.T, columns, strict=True):
        families.append(
            family := component_family(specification, x, column, whole_columns)
        )
        if is_discrete(specification) or (
            isinstance(family, FixedFamily) and family.margin._has_atoms
        ):
            raise ValueError(
                f"margins gives {specification!r} for {column.label}, but this model takes "
                "continuous margins only."
            )
    return families


def _require_density(family: MarginFamily, column: Column, user: str) -> None:
    """Refuse an empirical margin where margins are compared by their likelihood."""
    if isinstance(family, EmpiricalFamily) or (
        isinstance(family, FixedFamily) and not family.margin._has_density
    ):
        raise ValueError(
            f"margins gives 'empirical' for {column.label}, but {user} needs margins that "
            'have a density. Use "kde" or "auto".'
        )


def _check_support(family: MarginFamily, x: Floats, column: Column) -> None:
    """Refuse a given margin under which some value of its column is impossible."""
    if isinstance(family, FixedFamily):
        impossible = ~np.isfinite(family.margin._evaluate(x)[1])
        if impossible.any():
            raise ValueError(
                f"The margin {family.margin!r} has no finite density at the value "
                f"{x[impossible][0]:g} of {column.label}. Give one that covers the "
                "column, or the name of a family to estimate."
            )


def uniform_margins(dim: int) -> list[Margin]:
    """Return the margins of a copula on the unit cube."""
    margin = given_margin(stats.uniform())
    assert margin is not None
    return [margin] * dim
