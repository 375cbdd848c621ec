"""Finds improbable rows, and the cells that make them so."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import OutlierMixin
from sklearn.utils.validation import check_is_fitted

from skcopula._data import Dataset, read_new_rows
from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.intervals import Intervals
from skcopula._numerics.logspace import logsumexp
from skcopula._relations import BROKEN_RULE, known_values
from skcopula._utils.arguments import is_auto, is_number
from skcopula._utils.progress import reporting
from skcopula._utils.rollback import all_or_nothing
from skcopula._utils.typing import Floats, Integers, Mask, Seed, Table
from skcopula.cluster.mixture._model import MixtureModel
from skcopula.margins._margin import ConstantMargin, EmptyMargin
from skcopula.predict._models import Plan, TableEstimator
from skcopula.predict._predictive import predictive_cells

_PLAN = Plan(
    n_models=6,
    fewest_components=1,
    most_components=12,
    rows_per_component=20,
    is_robust=True,
)
# Tukey's outer fence. Where most rows tie, as categories may, the interquartile range is
# taken to be that of one normal column's log-density.
_FENCE, _LEAST_SPREAD = 3.0, 0.6
# Categories that this share of so many draws would match or undercut are not outlying.
_COMMON_SHARE, _N_DRAWS = 0.005, 2000
# Draws over which the part of missing cells in a score is averaged.
_N_REFERENCE = 32
# What another value costs in a column that was constant, in nats.
_NEW_VALUE_PENALTY = 20.0


def _loglik(model: MixtureModel, cells: Intervals) -> Floats:
    """Return the log-likelihood under the components.

    The background of stray rows is left out, since it would make outliers likely.
    """
    loglik = np.empty(len(cells))
    for rows in row_blocks(len(cells), cells.shape[1], 2**18):
        loglik[rows] = logsumexp(model.log_joint(cells[rows]), axis=0)
    return loglik


def _missing_parts(model: MixtureModel, patterns: Mask) -> Floats:
    """Return E log p(missing cells | the others) for each pattern, over fixed draws."""
    free = np.full((_N_REFERENCE, patterns.shape[1]), np.inf)
    rows = model.draw(Intervals(-free, free), np.random.default_rng(0))[0]
    draws = Intervals.with_missing(rows, np.isnan(rows))
    parts = np.full(len(patterns), _loglik(model, draws).mean())
    for block in row_blocks(len(patterns), draws.lower.size, 2**20):
        hidden = patterns[block].repeat(_N_REFERENCE, axis=0)
        values = np.tile(draws.lower, (len(patterns[block]), 1))
        cells = Intervals.with_missing(values, hidden | np.isinf(values))
        parts[block] -= _loglik(model, cells).reshape(-1, _N_REFERENCE).mean(axis=1)
    return parts


def _scores(models: Sequence[MixtureModel], cells: Intervals) -> Floats:
    scores = np.mean([_loglik(model, cells) for model in models], axis=0)
    if (incomplete := cells.missing.any(axis=1)).any():
        patterns, index = np.unique(
            cells.missing[incomplete], axis=0, return_inverse=True
        )
        parts = np.mean([_missing_parts(model, patterns) for model in models], axis=0)
        scores[incomplete] += parts[index.ravel()]
    for j, margin in enumerate(models[0].tables[0].margins):
        if isinstance(margin, ConstantMargin):
            is_new = cells[:, j].exact_cells & (cells.lower[:, j] != margin.value)
            scores -= _NEW_VALUE_PENALTY * is_new
    return scores


class CopulaOutlierDetector(OutlierMixin, TableEstimator):
    """Score rows of any column types by their likelihood, and say which cell is odd.

    It finds rows whose cells are each ordinary but do not go together. It may be fitted
    to clean rows, or to the rows that it is to screen.

    Parameters
    ----------
    model : JointDistribution or CopulaMixture, optional
        A copy of it is fitted. A mixture with several ``n_components`` is fitted with
        each, and the scores are averaged. The default, ``CopulaMixture("auto")``,
        averages up to six mixtures of 1 to at most 12 components, which set wrong cells
        and stray rows aside while they are fitted.
    column_types : str, list or dict, default="auto"
        As for :class:`JointDistribution`. "auto" leaves it to the model.
    relations : "auto" or None, default="auto"
        "auto" looks for relations between the columns, such as a region that follows from
        a city, or a total. A row that breaks one is an outlier. None turns the search off.
    contamination : "auto" or float in (0, 0.5], default="auto"
        The share of the training rows that ``predict`` flags. "auto" flags the rows that
        score more than three interquartile ranges below the training rows' lower quartile
        (Tukey's outer fence), however many those are. The fence is lowered where it would
        flag categories that the model gives to one row in 200.
    random_state : int, RandomState or Generator, optional
        Seeds the fit.
    verbose : int, default=0
        1 prints the progress of a fit about once a second, and 2 prints every step.

    Attributes
    ----------
    offset_ : float
        The score below which a row is an outlier.
    models_ : list
        The fitted models.
    relations_ : list
        The relations between columns, as in :class:`CopulaMixture`.
    column_types_ : dict
        Each column's type, by name or position.
    n_features_in_ : int
        Number of columns seen by ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if ``X`` had string column names.

    References
    ----------
    Rousseeuw, P. J. and Van den Bossche, W. (2018). Detecting deviating data cells.
    Technometrics, 60(2), 135–145.

    Examples
    --------
    >>> import numpy as np
    >>> from skcopula import CopulaOutlierDetector
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 1)) + 0.2 * rng.normal(size=(300, 3))
    >>> detector = CopulaOutlierDetector(random_state=0).fit(X)
    >>> detector.predict([[1, 1, 1], [1, -1, 1]])
    array([ 1, -1])
    >>> int(detector.cell_pvalues([[1, -1, 1]]).argmin())
    1
    """

    def __init__(
        self,
        model: Any = None,
        *,
        column_types: Any = "auto",
        relations: str | None = "auto",
        contamination: float | str = "auto",
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.model = model
        self.column_types = column_types
        self.relations = relations
        self.contamination = contamination
        self.random_state = random_state
        self.verbose = verbose

    def _check_table(self, data: Dataset) -> None:
        share: Any = self.contamination
        if not (
            is_auto(share) or (is_number(share, numbers.Real) and 0 < share <= 0.5)
        ):
            raise ValueError(
                f'contamination must be "auto" or a number in (0, 0.5]; got {share!r}.'
            )

    @all_or_nothing
    def fit(self, X: Table, y: Any = None) -> CopulaOutlierDetector:
        """Fit the model, and set the threshold.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Raw data, which may hold categories and missing cells.
        y : ignored
            Present for scikit-learn's API.

        Returns
        -------
        self
        """
        with reporting(type(self).__name__, self.verbose):
            cells = self._fit_models(X, _PLAN).cells
        scores, is_broken = self._assess(cells)
        # Rows outside a named margin's support score −inf, which has no quantiles.
        lower, upper = np.quantile(scores := np.maximum(scores, -1e300), [0.25, 0.75])
        fence = lower - _FENCE * max(upper - lower, _LEAST_SPREAD)
        self.offset_ = float(
            min(fence, self._score_of_rare_categories(cells) - _LEAST_SPREAD)
        )
        # A broken relation takes even the likeliest row beyond the fence.
        self._penalty = float(min(scores.max() - self.offset_, 1e6) - BROKEN_RULE)
        if not is_auto(self.contamination):
            scores -= self._penalty * is_broken
            self.offset_ = float(np.quantile(scores, float(self.contamination)))
        return self

    def _score_of_rare_categories(self, cells: Intervals) -> float:
        """Return a low quantile of the scores of draws, whose other cells count as usual.

        Discrete cells give scores in steps, of which quartiles say nothing.
        """
        is_hidden = np.isin(self._schema.types or [], ("continuous", "inflated"))
        if (is_hidden | self._schema.is_id).all():
            return np.inf
        # The best by BIC draws them: too simple a model would combine any categories.
        some = cells[:: -(-len(cells) // _N_DRAWS)]
        penalty = np.log(len(cells)) / (2 * len(cells))
        model = max(
            self._mixtures(),
            key=lambda m: m.assess(some)[1].mean() - penalty * m.n_parameters,
        )
        free = Intervals.free(_N_DRAWS, len(is_hidden))
        rows = model.draw(free, np.random.default_rng(0))[0]
        scores = self._assess(Intervals.of_rows(np.where(is_hidden, np.nan, rows)))[0]
        return float(
            np.quantile(np.maximum(scores, -1e300), _COMMON_SHARE, method="lower")
        )

    def _assess(self, cells: Intervals) -> tuple[Floats, Mask]:
        """Return the scores, in which a repeated cell does not count, and broken rules."""
        free = cells
        is_broken: Mask = np.zeros(len(cells), bool)
        if relations := self._relations:
            rows = known_values(cells)
            is_broken = relations.broken_rules(rows)
            is_left_out = self._implied(rows)
            # An odd ratio shows an odd row better than its terms do, so formulas stay.
            is_left_out[:, [rule.columns[0] for rule in relations.formulas]] = False
            free = Intervals.of_rows(np.where(is_left_out, np.nan, rows))
        return _scores(self._mixtures(), free), is_broken

    def _implied(self, rows: Floats) -> Mask:
        is_determined = np.isin(np.arange(rows.shape[1]), self._relations.determined)
        return self._relations.implied_cells(rows) & is_determined

    def score_samples(self, X: Table) -> Floats:
        """Return each row's log-likelihood; the lower, the more abnormal.

        Missing cells count with their expected log-likelihood given the other columns,
        so that rows with and without them are on one scale, whatever the units. A
        column that one other gives counts once, and a row that breaks a relation scores
        far lower.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The training rows or new ones.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self, "models_")
        scores, is_broken = self._assess(read_new_rows(self, X).cells)
        return scores - self._penalty * is_broken

    def decision_function(self, X: Table) -> Floats:
        """Return the scores minus ``offset_``, which are negative for outliers.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The training rows or new ones.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self.score_samples(X) - self.offset_

    def predict(self, X: Table) -> Integers:
        """Return −1 for each outlier, and 1 for any other row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The training rows or new ones.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return np.where(self.decision_function(X) < 0, -1, 1)

    def cell_pvalues(self, X: Table) -> Floats:
        """Return a p-value for each cell, given the rest of its row.

        For a number or a rating x, it is twice the lesser of P(X ≤ x) and P(X ≥ x). For
        a nominal cell, it is the probability of the categories that are no likelier.
        There is no correction for the number of cells. A cell that follows from others gets
        1, or 2·10⁻⁹ if it breaks its relation.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The training rows or new ones.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            NaN for a missing cell or an identifier, and 0 for a category that ``fit`` did
            not see.
        """
        models, cells = self._mixtures(), read_new_rows(self, X).cells
        values = known_values(cells)
        is_broken, is_implied = (
            self._relations.broken_cells(values),
            self._implied(values),
        )
        pvalues = np.select(
            [is_broken, is_implied & ~cells.missing], [np.exp(BROKEN_RULE), 1.0], np.nan
        )
        observed = ~cells.missing & np.isnan(pvalues) & ~self._schema.is_id
        for j, margin in enumerate(models[0].tables[0].margins):
            if isinstance(margin, EmptyMargin):
                continue
            hidden = np.broadcast_to(np.arange(cells.shape[1]) == j, cells.shape)
            others = Intervals.with_missing(cells.lower, hidden | ~observed)
            for rows, _, cell in predictive_cells(models, others, hidden & observed):
                pvalues[rows, j] = cell.pvalues(cells.lower[rows, j])
        return pvalues
