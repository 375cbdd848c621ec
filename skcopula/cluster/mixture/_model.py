"""The model of a table's mixture. It is immutable, and trusts its input.

Every fit ends in one, and scores, conditions, draws and files all come from it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from skcopula._core.estimate import Estimate
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.logspace import log_or_minus_inf, logsumexp
from skcopula._utils.typing import Floats, Integers
from skcopula.cluster.mixture._outliers import Contamination
from skcopula.cluster.mixture._responsibilities import normalise
from skcopula.cluster.mixture._scoring import Scorer
from skcopula.joint._model import JointModel
from skcopula.joint._table import TableModel
from skcopula.margins._margin import Margin, MarginFamily
from skcopula.margins._mixed import MixedMargin

# The pooled model, with discrete columns independent or in its copulas; components with
# families of their own; and those with the same margins.
STRUCTURES = ("pooled", "joined", "free", "shared")


@dataclass(frozen=True, eq=False)
class Component:
    """A component's distribution, with its share of the mixture's parameters."""

    table: TableModel
    n_parameters: float
    # Only while families are refined: those of the copula's margins, which EM refits.
    families: Sequence[MarginFamily] | None = None

    @classmethod
    def of(cls, margins: Sequence[Margin], copula: Estimate, count: float) -> Component:
        """Join the ordered columns by a copula; the nominal ones are independent."""
        joint = JointModel(tuple(m for m in margins if m._in_copula), copula)
        return cls(TableModel(list(margins), joint), count)

    def with_margins(self, margins: Sequence[Margin]) -> Component:
        """Return the same copula with other margins."""
        return self.of(margins, self.table.joint.copula, self.n_parameters)


@dataclass(frozen=True, eq=False)
class MixtureModel:
    """Weighted components, and what the fit set aside."""

    weights: Floats
    components: Sequence[Component]
    contamination: Contamination
    # One of STRUCTURES.
    structure: str
    # The order in which the columns' intervals are integrated, as they were in the fit.
    column_order: Integers

    @classmethod
    def of_one(cls, table: TableModel) -> MixtureModel:
        """Return a joint distribution as a mixture."""
        width, components = len(table.margins), [Component(table, table.n_parameters)]
        clean = Contamination.none(width)
        return cls(np.ones(1), components, clean, "free", np.arange(width))

    @cached_property
    def tables(self) -> list[TableModel]:
        """The components' distributions."""
        return [component.table for component in self.components]

    @property
    def margins(self) -> list[Margin]:
        """The margin of each column in the whole mixture."""
        return [
            MixedMargin(self.weights, parts)
            for parts in zip(*(table.margins for table in self.tables), strict=True)
        ]

    @property
    def n_parameters(self) -> float:
        """The effective number of estimated parameters, weights included."""
        # This sum does not depend on the order of the components.
        total = math.fsum(component.n_parameters for component in self.components)
        return total + len(self.weights) - 1 + (self.contamination.weight > 0)

    @property
    def clustering(self) -> MixtureModel:
        """The mixture of the columns that the clusters were fitted to."""
        return self

    def with_components(
        self, weights: Floats, components: Sequence[Component]
    ) -> MixtureModel:
        """Return the model with other weights and components."""
        return replace(self, weights=weights, components=components)

    def reordered(self, order: Integers) -> MixtureModel:
        """Return the same model with its components in another order."""
        components = [self.components[k] for k in order]
        return replace(self, weights=self.weights[order], components=components)

    @cached_property
    def _scorer(self) -> Scorer:
        return Scorer(self.tables, self.column_order)

    def log_joint(self, cells: Intervals) -> Floats:
        """Return log(weight × likelihood), of shape (n_components, n_rows)."""
        return self._scorer.logliks(cells) + log_or_minus_inf(self.weights)[:, None]

    def log_joint_of_clean(self, cells: Intervals) -> Floats:
        """Do as :meth:`log_joint`, with the wrong cells taken as missing."""
        return self.log_joint(self.contamination.set_aside(cells)[0])

    def assess(self, cells: Intervals) -> tuple[Floats, Floats, Floats]:
        """Return :meth:`log_joint_of_clean`, the log-likelihood, and P(outlier)."""
        cells, of_wrong = self.contamination.set_aside(cells)
        log_joint = self.log_joint(cells)
        loglik, stray = self.contamination.mix(logsumexp(log_joint, axis=0), cells)
        return log_joint, loglik + of_wrong, np.where(of_wrong != 0, 1.0, stray)

    def posterior(self, cells: Intervals) -> Floats:
        """Return each component's probability given rows of conditions, which may repeat."""
        shares, distinct = self.weights[:, None], cells.unbroadcast()
        if len(shares) > 1 and not distinct.missing.all():
            shares = normalise(self.log_joint(distinct))[0]
        return np.broadcast_to(shares, (len(shares), len(cells)))

    def condition(self, cells: Intervals) -> tuple[Floats, Floats, Floats]:
        """Return :meth:`posterior`, and the means and deviations of the normal scores.

        The latter are (n_components, dim, n_rows), and hold under Gaussian copulas.
        """
        means, sds, of_linked = self._scorer.condition(cells)
        if isinstance(self, Wrapper) or len(self.weights) == 1:
            return self.posterior(cells), means, sds
        logs = self._scorer.logliks(cells, of_linked)
        return normalise(logs + log_or_minus_inf(self.weights)[:, None])[0], means, sds

    def draw(
        self, cells: Intervals, rng: np.random.Generator
    ) -> tuple[Floats, Integers]:
        """Return a row for each row of cells, and the component that it came from."""
        edges = self.posterior(cells).cumsum(axis=0)
        labels = (edges[:-1] <= rng.random(len(cells)) * edges[-1]).sum(axis=0)
        rows, distinct = np.empty(cells.shape), cells.unbroadcast()
        for k, table in enumerate(self.tables):
            if size := int((chosen := labels == k).sum()):
                part = distinct.broadcast(size) if len(distinct) == 1 else cells[chosen]
                rows[chosen] = table.draw(part, rng, False)
        return rows, labels

    def representative_rows(
        self, size: int, is_whole: Sequence[bool] | None, rng: np.random.Generator
    ) -> tuple[Intervals, Integers]:
        """Return quasi-random draws that stand for the training rows, and their components."""
        sizes = [max(round(share * size), 1) for share in self.weights]
        rows = np.vstack(
            [
                table.draw(Intervals.free(count, len(table.margins)), rng, True)
                for table, count in zip(self.tables, sizes, strict=True)
            ]
        )
        rows = np.where(is_whole or False, np.rint(rows), rows)
        return Intervals.of_rows(rows), np.arange(len(sizes)).repeat(sizes)


@dataclass(frozen=True, eq=False)
class Wrapper(MixtureModel):
    """A mixture whose scores and draws come from another, of fewer or changed columns.

    The inherited fields describe all columns of each component, by a copula and margins.
    """

    # None if the clusters were fitted to those same columns.
    free: MixtureModel | None

    @classmethod
    def of(cls, described: MixtureModel, *more: Any) -> Self:
        """Return the model with the fields of a mixture, and then the others."""
        return cls(*(getattr(described, f.name) for f in fields(MixtureModel)), *more)

    @cached_property
    def described(self) -> MixtureModel:
        """The inherited fields as a mixture of their own."""
        return MixtureModel(*(getattr(self, f.name) for f in fields(MixtureModel)))

    @cached_property
    def inner(self) -> MixtureModel:
        """The mixture that is wrapped."""
        return replace(self.free, weights=self.weights) if self.free else self.described

    @property
    def clustering(self) -> MixtureModel:
        return self.inner.clustering

    @property
    def n_parameters(self) -> float:
        return self.inner.n_parameters

    def with_components(
        self, weights: Floats, components: Sequence[Component]
    ) -> MixtureModel:
        own = [table.joint for table in self.tables]
        if not all(component.table.joint in own for component in components):
            return self.described.with_components(weights, components)
        order = np.array([own.index(component.table.joint) for component in components])
        return replace(self.reordered(order), weights=weights)

    def reordered(self, order: Integers) -> Self:
        free, components = (
            self.free and self.free.reordered(order),
            [self.components[k] for k in order],
        )
        return replace(
            self, weights=self.weights[order], components=components, free=free
        )

    def representative_rows(
        self, size: int, is_whole: Sequence[bool] | None, rng: np.random.Generator
    ) -> tuple[Intervals, Integers]:
        rows, labels = self.draw(Intervals.free(size, len(self.column_order)), rng)
        return Intervals.of_rows(
            np.where(is_whole or False, np.rint(rows), rows)
        ), labels
