"""Describes the components of a fitted mixture: in a table, and in warnings."""

from collections.abc import Iterator, Sequence

import numpy as np

from skcopula._numerics.ranks import mean_over_pairs, tally
from skcopula._utils.results import ResultTable
from skcopula._utils.typing import Floats
from skcopula.cluster.mixture._candidates import Candidates
from skcopula.cluster.mixture._free_em import FEWEST_ROWS
from skcopula.cluster.mixture._model import Fit
from skcopula.cluster.mixture._rows import Rows
from skcopula.joint._estimator import JointDistribution
from skcopula.margins._bounded import unbounded
from skcopula.margins._column import Column
from skcopula.margins._johnson import JohnsonMargin
from skcopula.margins._margin import FixedFamily, Margin, MarginFamily

_MOSTLY_ONE_VALUE = 0.9


def summarise(
    proportions: Floats, components: Sequence[JointDistribution]
) -> ResultTable:
    """Return one row for each component."""
    rows = []
    for index, (weight, component) in enumerate(
        zip(proportions, components, strict=True)
    ):
        copula = component.copula_
        has_pairs = sum(m._in_copula for m in component.margins_) > 1
        measures = (
            [copula.kendall_tau(), *copula.tail_dependence()]
            if has_pairs
            else [0.0] * 3
        )
        tau, lower, upper = map(mean_over_pairs, measures)
        rows.append(
            {
                "component": index,
                "weight": float(weight),
                "family": type(copula).__name__,
                "rotation": copula.rotation,
                "kendall_tau": tau,
                "lower_tail": lower,
                "upper_tail": upper,
                "margins": [
                    _describe(unbounded(margin)) for margin in component.margins_
                ],
            }
        )
    return ResultTable.from_rows(rows)


def _describe(margin: Margin) -> str:
    if not (isinstance(margin, JohnsonMargin) and margin.shapes.any()):
        return margin.name
    low, middle, high = margin._from_scores(np.array([-2.0, 0.0, 2.0]))
    if (
        margin.name == "johnsonsu"
        and margin.shapes[1] > 0
        and max(high - middle, middle - low) < 1.2 * min(high - middle, middle - low)
    ):
        return "heavy-tailed"
    return "right-skewed" if high - middle > middle - low else "left-skewed"


def warnings_about(fit: Fit, candidates: Candidates, rows: Rows) -> Iterator[str]:
    """Yield what a user should know about a finished fit."""
    if not fit.converged:
        yield f"EM did not converge in {len(fit.logliks)} steps. Raise max_iter or tol."
    winners = np.bincount(fit.posterior.argmax(axis=0), minlength=len(fit.weights))
    for index, component in enumerate(fit.components):
        size, table = fit.weights[index] * rows.weights.sum(), component.table
        if size < FEWEST_ROWS:
            yield (
                f"Component {index} holds only {size:.2g} rows, too few to fit. "
                "Look for outliers, or for a group that the data do not have."
            )
            continue
        if not winners[index]:
            yield (
                f"Component {index} is not the likeliest for any row, so there are "
                "fewer clusters than components. Lower n_components, or change margins."
            )
        collapsed, weights = [], fit.posterior[index] * rows.weights
        for j, column, family in zip(
            np.flatnonzero(table.ordered).tolist(),
            candidates.columns,
            candidates.families,
            strict=True,
        ):
            # A margin with a pole is also at the limit, however many values the rows have.
            if _is_at_limit(column, family, table.margins[j]):
                most = tally(
                    rows.cells.lower[:, j], weights * rows.cells[:, j].exact_cells
                )[1]
                if most.max() > _MOSTLY_ONE_VALUE * weights.sum():
                    collapsed.append(column.label)
        if collapsed:
            yield (
                f"Component {index} holds almost only one value of "
                f"{', '.join(collapsed)}. Its spread there was kept at the resolution; "
                "drop such columns if they should not decide the clusters."
            )
        if candidates.copulas is not None:
            for warning in table.joint.copula.warnings:
                yield f"Component {index}: {warning}"


def _is_at_limit(column: Column, family: MarginFamily, margin: Margin) -> bool:
    """Tell whether an estimated density has become as sharp as it may."""
    is_exempt = isinstance(family, FixedFamily) or margin._is_nonparametric
    return not (is_exempt or margin._has_atoms) and column.is_at_limit(margin)
