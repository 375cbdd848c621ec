"""A series in which each value depends on the one before, through a copula."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from skcopula._core.estimate import Estimate
from skcopula._core.laws.law import CopulaLaw
from skcopula._core.likelihood import logpdf_or_checkerboard
from skcopula._data import (
    Schema,
    as_requested,
    check_variation,
    has_columns,
    read_new_rows,
    read_table,
    read_training_data,
    warn_of_few_values,
)
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.points import ScorePoints
from skcopula._utils.arguments import check_generator, check_integer
from skcopula._utils.fitted import FitIsOptionalMixin, unfrozen
from skcopula._utils.rollback import all_or_nothing
from skcopula._utils.typing import Floats, Seed, Table
from skcopula.base import TIED_RANKS, BaseCopula
from skcopula.constructions._markov_law import markov_product
from skcopula.constructions._markov_product import MarkovProductCopula
from skcopula.joint._fitting import fit_copula_to_scores
from skcopula.margins._margin import Margin
from skcopula.margins._marginal_fit import MarginalFit
from skcopula.margins._specification import given_margin, is_discrete

_LABEL = "the series"


def _simulate_paths(law: CopulaLaw, first: Floats, innovations: Floats) -> Floats:
    """Return the normal scores of paths, for innovations of shape (n_steps, n_paths).

    A loop over the steps would be slow. This is a fixed-point iteration: all steps are
    computed at once, and again wherever the value before has changed. It needs few
    passes, since the influence of a value on later ones decays.
    """
    n_paths, levels = len(first), innovations.ravel()
    path = np.concatenate([first, levels])
    stale = np.arange(len(levels))
    while len(stale):
        new = law.conditional_quantile(ScorePoints(path[stale, None]), levels[stale])
        moved = abs(new - path[stale + n_paths]) > 1e-10
        path[stale + n_paths] = new
        stale = stale[moved & (stale + n_paths < len(levels))] + n_paths
    return path[n_paths:].reshape(innovations.shape)


def _as_columns(X: Table) -> Table:
    is_one_series = not has_columns(X) and np.ndim(X) == 1
    return np.asarray(X).reshape(-1, 1) if is_one_series else X


class CopulaMarkovChain(FitIsOptionalMixin, BaseEstimator):
    """A stationary first-order Markov chain, from a copula and any margin.

    The copula joins each value to the next. With a Gaussian copula and a normal margin it
    is an AR(1) process; a Clayton copula makes low values persist more than high ones.

    Parameters
    ----------
    copula : copula, optional
        Of a value and the next one; by default a :class:`GaussianCopula`.
    margins : str, frozen distribution or set, default="empirical"
        The distribution of each value: "empirical", or one margin as for
        :class:`JointDistribution`. With a frozen one and a copula that has all its
        parameters, no ``fit`` is needed.

    Attributes
    ----------
    copula_ : copula
        The fitted copula of neighbours, on the unit cube.
    margin_ : margin or None
        The fitted margin, or None if it is "empirical".
    n_features_in_ : int
        Number of series seen by ``fit``.

    References
    ----------
    Darsow, W. F., Nguyen, B. and Olsen, E. T. (1992). Copulas and Markov processes.
    Illinois Journal of Mathematics, 36(4), 600–642.

    Chen, X. and Fan, Y. (2006). Estimation of copula-based semiparametric time series
    models. Journal of Econometrics, 130(2), 307–335.

    Examples
    --------
    >>> from scipy import stats
    >>> from skcopula import ClaytonCopula, CopulaMarkovChain, GaussianCopula
    >>> series = CopulaMarkovChain(GaussianCopula(0.8), stats.gamma(2)).sample(5000, 0)
    >>> chain = CopulaMarkovChain().fit(series)
    >>> [round(chain.step_copula(k).spearman_rho(), 1) for k in (1, 3)]
    [0.8, 0.5]
    """

    def __init__(
        self, copula: BaseCopula | None = None, margins: Any = "empirical"
    ) -> None:
        self.copula = copula
        self.margins = margins

    @all_or_nothing
    def fit(self, X: Table, y: Any = None) -> CopulaMarkovChain:
        """Fit the margin to all values, and then the copula to all pairs of neighbours.

        Parameters
        ----------
        X : array-like of shape (n_steps,) or (n_steps, n_series)
            In order of time. Several columns are separate runs of the same chain.
        y : ignored
            Present for scikit-learn's API.

        Returns
        -------
        self
        """
        data = read_training_data(self, _as_columns(X), None)
        series = data.values
        check_variation(series, data.labels)
        values, weights = series.reshape(-1, 1), np.ones(series.size)
        warn_of_few_values(values, weights, ["series"], TIED_RANKS)
        if is_discrete(self.margins):
            raise ValueError(
                f"A Markov chain needs a continuous margin; got {self.margins!r}."
            )
        fit = MarginalFit.of(
            [self.margins], Intervals.exact(values), weights, Schema(1, ["series"])
        )
        fit.warn_of_misfit(fit.margins)
        (self._margin,) = fit.margins
        pairs = self._pairs(series)
        self.copula_ = fit_copula_to_scores(self.copula, pairs, np.ones(len(pairs)))
        self.margin_ = self._margin if self._margin._has_density else None
        return self

    def _pairs(self, series: Floats) -> Floats:
        scores = (
            self._parts()[0]._given_scores(series.ravel(), _LABEL).reshape(series.shape)
        )
        return np.column_stack([scores[:-1].ravel(), scores[1:].ravel()])

    def _parts(self) -> tuple[Margin, Any]:
        """Return the fitted or the given margin and copula."""
        if hasattr(self, "n_features_in_"):
            return self._margin, getattr(self, "copula_", None)
        margin = given_margin(self.margins)
        if margin is None or not isinstance(unfrozen(self.copula), BaseCopula):
            raise NotFittedError(
                "This CopulaMarkovChain is not fitted yet. Call fit, or give a frozen "
                "distribution as margins and a copula with all its parameters."
            )
        return margin, unfrozen(self.copula)

    def _check_given(self) -> None:
        self._parts()[1]._law(2)

    def score(self, X: Table, y: Any = None) -> float:
        """Return the mean log-density of each value, given the one before.

        Parameters
        ----------
        X : array-like of shape (n_steps,) or (n_steps, n_series)
            In order of time.
        y : ignored
            Present for scikit-learn's API.

        Returns
        -------
        float
            With an empirical margin, that of the copula alone. A copula with a singular
            part is scored by its checkerboard approximation.
        """
        margin, copula = self._parts()
        rows = read_new_rows(self, _as_columns(X)).values
        series = read_table(rows, min_rows=2).values
        own = margin._log_density(series.ravel()).reshape(series.shape)
        if own.min() == -np.inf:
            return -np.inf
        pairs = ScorePoints(self._pairs(series))
        return float(
            logpdf_or_checkerboard(copula._law(2), pairs).mean() + own[1:].mean()
        )

    def sample(
        self,
        n_samples: int = 1,
        random_state: Seed = None,
        *,
        start: Any = None,
        as_frame: bool | str = "auto",
    ) -> Table:
        """Simulate the chain.

        Parameters
        ----------
        n_samples : int, default=1
            Number of steps.
        random_state : int, RandomState or Generator, optional
            An integer repeats its draws; a generator advances.
        start : float or array-like of shape (n_paths,), optional
            The value just before the first, or one for each of several paths. By default
            it is drawn from the margin.
        as_frame : "auto" or bool, default="auto"
            True gives the kind of frame that ``fit`` saw, with a column for each path.
            The columns have its names if they are as many, and are numbered otherwise.

        Returns
        -------
        ndarray of shape (n_samples,), or (n_samples, n_paths) for several starts
            Or a data frame of shape (n_samples, n_paths).
        """
        n_samples = check_integer("n_samples", n_samples, 0)
        (margin, copula), rng = self._parts(), check_generator(random_state)
        if start is None:
            first = rng.standard_normal(1)
        else:
            starts = read_table(np.reshape(start, (-1, 1))).values
            first = margin._given_scores(starts[:, 0], _LABEL)
            margin._warn_of_extreme_condition(starts[:, 0], _LABEL)
        scores = _simulate_paths(
            copula._law(2), first, rng.standard_normal((n_samples, len(first)))
        )
        paths = margin._from_scores(scores.ravel()).reshape(scores.shape)
        table = as_requested(self._schema_of_paths(len(first)), paths, as_frame)
        is_array = isinstance(table, np.ndarray)
        return table.reshape(n_samples, *np.shape(start)) if is_array else table

    def _schema_of_paths(self, n_paths: int) -> Schema:
        schema = getattr(self, "_schema", Schema(n_paths))
        if schema.n_columns == n_paths:
            return schema
        return replace(schema.take([0] * n_paths), labels=list(range(n_paths)))

    def step_copula(self, k: int) -> BaseCopula:
        """Return the copula of two values that are k steps apart.

        Parameters
        ----------
        k : int
            At least 1.

        Returns
        -------
        MarkovProductCopula
            Ready for use on the unit cube.
        """
        k, (_, copula) = check_integer("k", k, 1), self._parts()
        product = MarkovProductCopula([copula] * k, margins="uniform")
        law = reduce(markov_product, [copula._law(2)] * k)
        return product._adopt(Estimate(law, 0, copy(product)), None)
