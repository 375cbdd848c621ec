"""A fitted mixture that trusts its input: scores of rows, and draws given cells."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skcopula._core.estimate import Estimate
from skcopula._numerics.criteria import information_criterion
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.logspace import log_or_minus_inf, logsumexp
from skcopula._utils.typing import Floats, Integers
from skcopula.cluster.mixture._outliers import Contamination, Fences, background_loglik
from skcopula.cluster.mixture._rows import Rows, entropy, normalise
from skcopula.cluster.mixture._stacked import StackedComponents
from skcopula.families.elliptical._gaussian import GaussianLaw, RoughGaussianLaw
from skcopula.joint._model import JointModel
from skcopula.joint._table import TableModel
from skcopula.margins._margin import Margin
from skcopula.margins._mixed import MixedMargin

# The pooled model, with discrete columns independent or in its copulas; components with
# families of their own; and those with the same margins.
STRUCTURES = ("pooled", "joined", "free", "shared")


@dataclass(frozen=True, eq=False)
class Component:
    """A cluster's distribution, with its share of the mixture's parameters."""

    table: TableModel
    n_parameters: float

    @classmethod
    def of(cls, margins: Sequence[Margin], copula: Estimate, count: float) -> Component:
        """Join the ordered columns by a copula; the nominal ones are independent."""
        joint = JointModel(tuple(m for m in margins if m._in_copula), copula)
        return cls(TableModel(list(margins), joint), count)


def count_parameters(
    components: Sequence[Component], background_weight: float
) -> float:
    """Return a sum that does not depend on the order of the components."""
    own = math.fsum(component.n_parameters for component in components)
    return own + len(components) - 1 + (background_weight > 0)


@dataclass(frozen=True, eq=False)
class Fit:
    """A mixture as EM left it, with its record on the training rows."""

    # One of STRUCTURES.
    structure: str
    weights: Floats
    components: list[Component]
    background_weight: float
    # Of shape (n_components, n_rows), given that a row is not stray, and the probability
    # that it is.
    posterior: Floats
    stray: Floats
    # The means over the rows after each iteration.
    logliks: list[float]
    objectives: list[float]
    converged: bool

    @property
    def n_parameters(self) -> float:
        """The effective number of estimated parameters, weights included."""
        return count_parameters(self.components, self.background_weight)

    def criterion(self, name: str, weights: Floats) -> float:
        """Return "aic", "bic" or "icl", given the weights of the rows."""
        if name == "icl":
            return self.criterion("bic", weights) + 2 * entropy(self.posterior, weights)
        total = weights.sum() * self.logliks[-1]
        return information_criterion(name, total, self.n_parameters, weights.sum())

    def rescored(self, rows: Rows, background: Sequence[Margin]) -> Fit:
        """Assign the rows as ``predict`` does, and move the traces to end at their score."""
        model = MixtureModel(
            self.weights,
            [component.table for component in self.components],
            Contamination(
                Fences.none(len(background)), self.background_weight, background
            ),
        )
        log_joint, loglik, stray = model.assess(rows.cells)
        shift = float(np.average(loglik, weights=rows.weights)) - self.logliks[-1]
        return replace(
            self.shifted(shift), posterior=normalise(log_joint)[0], stray=stray
        )

    def shifted(self, added: float) -> Fit:
        """Return the same fit, with a constant added to both traces."""
        return replace(
            self,
            logliks=[value + added for value in self.logliks],
            objectives=[value + added for value in self.objectives],
        )

    def reordered(self, order: Integers) -> Fit:
        """Return the same fit with its components in another order."""
        return replace(
            self,
            weights=self.weights[order],
            components=[self.components[k] for k in order],
            posterior=self.posterior[order],
        )


def _quick(table: TableModel) -> TableModel:
    """Score boxes as the fit did: without sampling, which would take minutes."""
    copula = table.joint.copula
    if type(copula.law) is not GaussianLaw:
        return table
    copula = replace(copula, law=RoughGaussianLaw(copula.law.corr))
    return replace(table, joint=replace(table.joint, copula=copula))


@dataclass(frozen=True, eq=False)
class MixtureModel:
    """Weighted components, and what the fit set aside."""

    weights: Floats
    tables: Sequence[TableModel]
    contamination: Contamination

    @property
    def margins(self) -> list[Margin]:
        """The margin of each column in the whole mixture."""
        return [
            MixedMargin(self.weights, parts)
            for parts in zip(*(table.margins for table in self.tables), strict=True)
        ]

    @cached_property
    def _stacked(self) -> StackedComponents | None:
        return StackedComponents.of(self.tables)

    def _logliks(self, cells: Intervals) -> Floats:
        return np.array([_quick(table).loglik(cells) for table in self.tables])

    def log_joint(self, cells: Intervals) -> Floats:
        """Return log(weight × likelihood), of shape (n_components, n_rows)."""
        if cells.is_exact and self._stacked:
            logs = self._stacked.logliks(cells.lower)
            if (is_unscored := np.isnan(logs[0])).any():
                logs[:, is_unscored] = self._logliks(cells[is_unscored])
        else:
            logs = self._logliks(cells)
        return logs + log_or_minus_inf(self.weights)[:, None]

    def log_joint_of_clean(self, cells: Intervals) -> Floats:
        """Do as :meth:`log_joint`, with the wrong cells taken as missing."""
        return self.log_joint(self.contamination.fences.set_aside(cells)[0])

    def assess(self, cells: Intervals) -> tuple[Floats, Floats, Floats]:
        """Return :meth:`log_joint_of_clean`, the log-likelihood, and P(outlier)."""
        cells, of_wrong = self.contamination.fences.set_aside(cells)
        log_joint, share = self.log_joint(cells), self.contamination.weight
        loglik, stray = logsumexp(log_joint, axis=0), np.zeros(len(cells))
        if share:
            of_stray = np.log(share) + background_loglik(
                self.contamination.margins, cells
            )
            loglik = np.logaddexp(loglik + np.log1p(-share), of_stray)
            stray = np.exp(of_stray - loglik)
        return log_joint, loglik + of_wrong, np.where(of_wrong != 0, 1.0, stray)

    def posterior(self, cells: Intervals) -> Floats:
        """Return each component's probability given rows of conditions, which may repeat."""
        shares = normalise(self.log_joint(cells.unbroadcast()))[0]
        return np.broadcast_to(shares, (len(shares), len(cells)))

    def draw(
        self, cells: Intervals, rng: np.random.Generator
    ) -> tuple[Floats, Integers]:
        """Return a row for each row of cells, and the component that it came from."""
        edges = self.posterior(cells).cumsum(axis=0)
        labels = (edges[:-1] <= rng.random(len(cells)) * edges[-1]).sum(axis=0)
        rows, distinct = np.empty(cells.shape), cells.unbroadcast()
        for k, table in enumerate(self.tables):
            if size := int((chosen := labels == k).sum()):
                own = distinct.broadcast(size) if len(distinct) == 1 else cells[chosen]
                rows[chosen] = table.draw(own, rng, False)
        return rows, labels
