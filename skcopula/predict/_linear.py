"""A linear regression for one column, where it predicts as well as the mixtures do.

A copula makes noise grow with a skewed column's values. If y is really a sum of skewed
terms and an error of constant variance, imputations would then be too noisy in the rows
of greatest leverage. A row is instead modelled as p(x)·N(y; xβ, σ²), with p(x) from a
mixture, as in Bartlett, Seaman, White and Carpenter (2015).
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from skcopula._data import Schema
from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.intervals import Intervals
from skcopula._utils.typing import Floats
from skcopula.cluster.mixture._model import MixtureModel

# Each coefficient needs this many complete rows, and the fit uses at most so many rows.
_ROWS_PER_TERM, _MOST_ROWS = 10, 2000
# This many columns are tried, and some term must be this skewed.
_N_CANDIDATES, _LEAST_SKEWNESS = 4, 1.0
# Being far simpler, the regression is taken unless it loses this many nats.
_MOST_LOSS = 4.0
# A row is resampled from this many of a mixture's draws, and then swept so often.
_N_PROPOSALS, _N_SWEEPS = 10, 3
# Steps of data augmentation: those that are dropped, and all.
_BURN_IN, _N_STEPS = 2, 10


def _loglik_without(model: MixtureModel, rows: Floats, j: int) -> Floats:
    """Return the log-likelihood of all columns but one."""
    others = np.where(np.arange(rows.shape[1]) == j, np.nan, rows)
    return model.assess(Intervals.of_rows(others))[1]


def _conditional_loglik(model: MixtureModel, rows: Floats, j: int) -> Floats:
    """Return log p(column j | the others) under a mixture."""
    return model.assess(Intervals.of_rows(rows))[1] - _loglik_without(model, rows, j)


def _square_root(factor: Floats) -> Floats:
    """Return a square matrix R with RRᵀ = FFᵀ, for a wide F."""
    return np.transpose(np.linalg.qr(factor.T, mode="r"))


def _resampled(rows: Floats, logs: Floats, rng: np.random.Generator) -> Floats:
    """Draw one row from each run of proposals, given their log-weights."""
    # The greatest sum of a log-weight and Gumbel noise is a draw by weight.
    best = (logs + rng.gumbel(size=len(logs))).reshape(-1, _N_PROPOSALS).argmax(axis=1)
    return np.array(rows[_N_PROPOSALS * np.arange(len(best)) + best])


@dataclass(frozen=True, eq=False)
class Proposer:
    """What an imputer lends to the regression."""

    # Completes rows under a mixture.
    draw: Callable[[Floats, MixtureModel], Floats]
    # The range in which each column may move by itself; empty if it may not.
    limits: Intervals


@dataclass(frozen=True, eq=False)
class LinearColumn:
    """The regression of a column on the others, with the uncertainty of its parameters."""

    column: int
    # Term k is (x − origins[k])/units[k] of the column sources[k]. If that unit is 0, it
    # is the indicator of the category origins[k].
    sources: Sequence[int]
    origins: Floats
    units: Floats
    # The intercept, the terms' coefficients and log σ; and a root of their covariance.
    estimates: Floats
    root: Floats

    def _design(self, rows: Floats) -> Floats:
        x, is_number = rows[:, self.sources] - self.origins, self.units > 0
        terms = np.where(is_number, x / np.where(is_number, self.units, 1), x == 0)
        return np.c_[np.ones(len(rows)), terms]

    def refitted(self, rows: Floats) -> LinearColumn:
        """Return the least-squares fit to complete rows."""
        design, y = self._design(rows), rows[:, self.column]
        inverse, df = np.linalg.pinv(design), len(y) - design.shape[1]
        coefficients = inverse @ y
        sd = np.sqrt(np.sum((y - design @ coefficients) ** 2) / df) + 1e-9 * y.std()
        root = np.eye(len(coefficients) + 1) / np.sqrt(2 * df)
        root[:-1, :-1] = sd * _square_root(inverse)
        return replace(self, estimates=np.r_[coefficients, np.log(sd)], root=root)

    def loglik(self, rows: Floats, parameters: Floats) -> Floats:
        """Return the log-density of the column, given the rest of complete rows."""
        means = self._design(rows) @ parameters[:-1]
        return np.asarray(
            stats.norm.logpdf(rows[:, self.column], means, np.exp(parameters[-1]))
        )

    def draw(
        self,
        rows: Floats,
        model: MixtureModel,
        propose: Proposer,
        rng: np.random.Generator,
    ) -> Floats:
        """Complete rows by sampling and importance resampling, under new parameters."""
        parameters = self.estimates + self.root @ rng.normal(size=len(self.root))
        result = np.empty(rows.shape)
        for block in row_blocks(len(rows), _N_PROPOSALS * len(self.root), 2**21):
            drawn = propose.draw(rows[block].repeat(_N_PROPOSALS, axis=0), model)
            logs = self.loglik(drawn, parameters)
            logs -= _conditional_loglik(model, drawn, self.column)
            own, is_missing = _resampled(drawn, logs, rng), np.isnan(rows[block])
            for k, j in [*enumerate(self.sources)] * _N_SWEEPS:
                is_open, limits = is_missing[:, j], propose.limits[j]
                if is_open.any() and limits.lower < limits.upper and parameters[k + 1]:
                    own[is_open] = self._moved(
                        own[is_open], k, parameters, model, limits, rng
                    )
            result[block] = own
        return result

    def _moved(
        self,
        rows: Floats,
        k: int,
        parameters: Floats,
        model: MixtureModel,
        limits: Intervals,
        rng: np.random.Generator,
    ) -> Floats:
        """Choose between each row and others in which the regression is solved for term k.

        This step of iterated importance resampling is nearly exact. It reaches
        the rows far out, which all of the mixture's draws may miss.
        """
        trial, j = rows.repeat(_N_PROPOSALS, axis=0), self.sources[k]
        errors = trial[:, self.column] - self._design(trial) @ parameters[:-1]
        misses = errors[::_N_PROPOSALS] / np.exp(parameters[-1])
        errors -= np.exp(parameters[-1]) * rng.normal(size=len(trial))
        trial[:, j] += errors * self.units[k] / parameters[k + 1]
        is_inside = (limits.lower < trial[:, j]) & (trial[:, j] <= limits.upper)
        trial[::_N_PROPOSALS], is_inside[::_N_PROPOSALS] = rows, True
        logs = np.full(len(trial), -np.inf)
        logs[is_inside] = _loglik_without(model, trial[is_inside], self.column)
        # A row that misses by more than 3σ is no draw of the target yet, and should not stay.
        logs[::_N_PROPOSALS] -= np.maximum(misses**2 - 9, 0) / 2
        return _resampled(trial, logs, rng)


def _candidates(
    schema: Schema, complete: Floats, used: list[int], excluded: Collection[int]
) -> list[LinearColumn]:
    """Return the regressions of the continuous columns that the others explain best."""
    terms, types = [], schema.types or []
    for j in used:
        x = complete[:, j]
        if types[j] == "nominal":
            terms += [(j, code, 0.0) for code in np.unique(x)[1:]]
        elif np.ptp(x):
            terms.append((j, x.mean(), x.std()))
    if not 1 < len(terms) <= len(complete) / _ROWS_PER_TERM:
        return []
    numbers = [j for j, _, unit in terms if unit]
    if not numbers:
        return []
    skewness = np.mean(stats.zscore(complete[:, numbers]) ** 3, axis=0)
    skewed = set(np.compress(abs(skewness) > _LEAST_SKEWNESS, numbers))
    fits = []
    for j in numbers:
        if types[j] == "continuous" and j not in excluded and skewed - {j}:
            sources, *ends = zip(*(term for term in terms if term[0] != j), strict=True)
            origins, units = np.array(ends)
            blank = LinearColumn(
                j, list(sources), origins, units, np.empty(0), np.empty(0)
            )
            fits.append(blank.refitted(complete))
    fits.sort(key=lambda fit: fit.estimates[-1] - np.log(complete[:, fit.column].std()))
    return fits[:_N_CANDIDATES]


def find_linear_column(
    schema: Schema,
    rows: Floats,
    models: Sequence[MixtureModel],
    excluded: Collection[int],
    propose: Proposer,
    rng: np.random.Generator,
) -> LinearColumn | None:
    """Return the regression that gains most over the mixtures in the complete rows, if any."""
    rows = rows[rng.permutation(len(rows))[:_MOST_ROWS]]
    used = np.flatnonzero(~np.isnan(rows).all(axis=0)).tolist()
    is_complete = ~np.isnan(rows[:, used]).any(axis=1)
    if len(complete := rows[is_complete]) < 3 * _ROWS_PER_TERM:
        return None

    def gain(fit: LinearColumn) -> float:
        # Fits to resampled rows have about no optimism in the original ones. This one has.
        own = fit.loglik(complete, fit.estimates).sum() - len(fit.estimates) / 2
        others = [_conditional_loglik(m, complete, fit.column).sum() for m in models]
        return float(own - np.mean(others))

    gains = {fit: gain(fit) for fit in _candidates(schema, complete, used, excluded)}
    if max(gains.values(), default=-np.inf) < -_MOST_LOSS:
        return None
    fit, chain = max(gains, key=gains.__getitem__), []
    if is_complete.all():
        return fit
    # Complete rows alone are biased if gaps depend on y, so the others are imputed in turn.
    for step in range(_N_STEPS):
        # The smaller half of the mixtures takes a third of the time.
        model = models[step % max(len(models) // 2, 1)]
        drawn = fit.draw(rows[~is_complete], model, propose, rng)
        chain.append(fit := fit.refitted(np.vstack([complete, drawn])))
    estimates = np.array([own.estimates for own in chain[_BURN_IN:]])
    between = (estimates - estimates.mean(axis=0)).T / np.sqrt(len(estimates) - 1)
    root = _square_root(np.c_[fit.root, between])
    return replace(fit, estimates=estimates.mean(axis=0), root=root)
