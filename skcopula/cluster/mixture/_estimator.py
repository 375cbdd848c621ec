"""The mixture estimator."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skcopula._core.estimate import Training
from skcopula._core.likelihood import given_recorded
from skcopula._core.scoring import CensoredDensityEstimator
from skcopula._data import Dataset, check_weights, read_new_rows, read_training_data
from skcopula._numerics.blocks import row_blocks
from skcopula._numerics.intervals import Intervals
from skcopula._utils.arguments import check_generator, is_auto
from skcopula._utils.fitted import clone_keeping
from skcopula._utils.progress import CallbackSupportMixin, reports_progress
from skcopula._utils.rollback import all_or_nothing
from skcopula._utils.typing import Floats, Integers, Seed, Table
from skcopula.cluster.mixture._arguments import Settings, check_labels
from skcopula.cluster.mixture._attributes import current_model, record
from skcopula.cluster.mixture._drawing import DrawingMixin
from skcopula.cluster.mixture._inspection import InspectionMixin
from skcopula.cluster.mixture._model import MixtureModel
from skcopula.cluster.mixture._online import OnlineMixin
from skcopula.cluster.mixture._reduction import fit_table
from skcopula.cluster.mixture._responsibilities import (
    UNKNOWN,
    entropy,
    normalise,
    one_hot,
)


class CopulaMixture(
    CallbackSupportMixin,
    OnlineMixin,
    DrawingMixin,
    InspectionMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
    CensoredDensityEstimator,
):
    """Cluster rows with a mixture whose components have their own copula and margins.

    It takes a table as it is, with categories, counts and missing cells. Results do not
    depend on the units of the columns, or on the order of rows or columns. With automatic
    margins, wrong cells and stray rows are set aside and marked in ``outliers_``. More
    than 64 continuous columns are modelled through a few common factors.

    Parameters
    ----------
    n_components : int, sequence of int or "auto", default=2
        The number of components, or the numbers to compare by ``criterion``. "auto"
        counts up from 1 until two in a row bring no improvement; three with
        ``n_clusters="auto"``, and six with a number there. It goes beyond 12 only for groups
        that lie apart, and warns if it stops while the criterion is falling.
    n_clusters : int or "auto", optional
        Group the components into this many clusters, so that a skewed or curved cluster
        may have several. "auto" separates only those with a valley or little overlap
        between them, and gives 1 if there are no groups. By default, each component is
        a cluster. A smaller ``n_components`` is raised to this number.
    copula : "auto", copula or list of copulas, default="auto"
        The copula of every component, or the candidates from which each component
        takes the best by BIC. "auto" considers independence, Gaussian and Student
        with each correlation structure, and the rotated Archimedean families.
    margins : str, frozen distribution, set, list or dict, default="auto"
        As for :class:`JointDistribution`; a set holds candidates, from which each
        component chooses for each column. Here "auto" is normal, skewed or
        heavy-tailed (Johnson's SU), which gives every finite row a finite score. If
        ``copula`` is "auto" too, the components share their margins' shapes and part
        of their covariances, unless BIC prefers them to stand alone.
    column_types : str, list or dict, default="auto"
        As for :class:`JointDistribution`.
    relations : "auto" or None, default="auto"
        "auto" looks for columns that follow from others, such as a region from a city, and
        models them given those, so that they count once. With a named copula or margin,
        only nominal columns may follow. None turns the search off.
    adjust_for : list of str or int, optional
        Names or positions of columns whose effect on all others is taken out, so that the
        clusters are what remains after sex, site or size. All clusters share the effects.
    min_cluster_size : int or float, optional
        The fewest training rows that a cluster may have; below 1, a fraction of them.
    shared_margins : bool or "auto", default="auto"
        Whether all components have the same margins, fitted to the whole columns, so
        that clusters differ only in their dependence. "auto" means False, with one
        exception: if ``copula``, ``margins`` and ``init`` are all "auto" and the
        clusters overlap heavily, with 500 rows for each, both are fitted and BIC decides.
    criterion : {"bic", "icl"}, default="bic"
        How to choose among several ``n_components``. ICL prefers clusters that are
        well separated.
    init : {"auto", "kmeans", "random"}, labels or components, default="auto"
        "auto" searches widely, with Gaussian copulas. Labels give each row's first
        component, or -1 for none. Components are a list of fitted or fully given
        :class:`JointDistribution` objects, which make the first E-step.
    weights_init : array-like of shape (n_components,), optional
        The first proportions if ``init`` gives components; equal by default.
    n_init : int, default=1
        Number of starts carried through EM, of which the best by BIC is kept. For
        ``init="auto"`` they are the best distinct results of its search.
    max_iter : int, default=300
        Most EM iterations, not counting those spent on the start and on choices.
    tol : float, default=1e-4
        EM stops when an iteration raises the mean log-likelihood, or the objective, by
        less. In the pooled model it grows with a row's mean number of correlated discrete
        cells, and where a parameter has under 20 rows.
    n_jobs : int, optional
        Number of workers. They share the numbers of components if there are several, and
        else the starts and the rows of a long table. It does not change the result.
    random_state : int, RandomState or Generator, optional
        Seeds the starts. The automatic search has fixed ones too, and a seeded one must
        beat those clearly, so most seeds give the same clusters.
    verbose : int, default=0
        1 prints progress about once a second, and 2 prints every step.

    Attributes
    ----------
    weights_ : ndarray of shape (n_components_,)
        The proportion of each component.
    components_ : list of JointDistribution
        The fitted components. Their copulas cover the columns that are neither
        constant nor nominal. Determined columns are described too, though the components
        alone do not keep the relations.
    relations_ : list
        The relations between columns. Each prints as a sentence, and has a ``column``, its
        ``parents``, a ``kind``, and the share of the rows that obey it, ``support``.
    labels_ : ndarray of shape (n_samples,)
        The likeliest cluster of each training row, or its known label.
    outliers_ : ndarray of shape (n_samples,)
        True for a training row that has a wrong cell, breaks a relation, or is more likely
        a stray than a member of any component. It has a label all the same.
    n_clusters_ : int
        The number of clusters.
    component_clusters_ : ndarray of shape (n_components_,)
        The cluster of each component.
    column_types_ : dict
        Each column's type, by name or position.
    n_components_ : int
        The number of components that was kept.
    results_ : dict of lists
        For each number tried: "n_components", "n_parameters", "log_likelihood",
        "aic", "bic", "icl" and "converged", ready for ``pandas.DataFrame``.
    converged_ : bool
        Whether EM met ``tol``. It is False, with a warning, if ``max_iter`` ran out, or if
        an iteration gave NaN or lowered the objective beyond numerical error.
    n_iter_ : int
        Number of EM iterations of the run that was kept, from the start that the search
        gave it.
    log_likelihood_trace_ : ndarray of shape (n_iter_,)
        The mean log-likelihood after each of them. It never falls.
    objective_trace_ : ndarray of shape (n_iter_,)
        The penalised log-likelihood that EM climbs, as a mean over the rows. It never
        falls either.
    n_parameters_ : float
        The effective number of estimated parameters.
    n_features_in_ : int
        Number of columns seen by ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if ``X`` had string column names.

    References
    ----------
    Kosmidis, I. and Karlis, D. (2016). Model-based clustering using copulas with
    applications. Statistics and Computing, 26(5), 1079–1099.

    Fraley, C. and Raftery, A. E. (2007). Bayesian regularization for normal mixture
    estimation and model-based clustering. Journal of Classification, 24(2), 155–181.

    Hennig, C. (2010). Methods for merging Gaussian mixture components. Advances in Data
    Analysis and Classification, 4(1), 3–34.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn.metrics import adjusted_rand_score
    >>> from skcopula import CopulaMixture
    >>> X, cultivar = load_wine(return_X_y=True)
    >>> labels = CopulaMixture(n_components=3, random_state=0).fit_predict(X)
    >>> adjusted_rand_score(cultivar, labels) > 0.9
    True
    """

    def __init__(
        self,
        n_components: Any = 2,
        *,
        n_clusters: int | str | None = None,
        copula: Any = "auto",
        margins: Any = "auto",
        column_types: Any = "auto",
        relations: str | None = "auto",
        adjust_for: Any = None,
        min_cluster_size: float | None = None,
        shared_margins: bool | str = "auto",
        criterion: str = "bic",
        init: Any = "auto",
        weights_init: Any = None,
        n_init: int = 1,
        max_iter: int = 300,
        tol: float = 1e-4,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.n_clusters = n_clusters
        self.copula = copula
        self.margins = margins
        self.column_types = column_types
        self.relations = relations
        self.adjust_for = adjust_for
        self.min_cluster_size = min_cluster_size
        self.shared_margins = shared_margins
        self.criterion = criterion
        self.init = init
        self.weights_init = weights_init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_clone__(self) -> CopulaMixture:
        return clone_keeping(self, "init")

    @property
    def _takes_numeric_ids(self) -> bool:
        """A given copula, margin or start has a place for every column of numbers."""
        return (
            isinstance(self.init, str)
            and is_auto(self.copula)
            and is_auto(self.margins)
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    @reports_progress
    @all_or_nothing
    def fit(
        self,
        X: Table,
        y: Any = None,
        sample_weight: Any = None,
        *,
        known_labels: Any = None,
        censoring: Any = None,
        truncation: Any = None,
    ) -> CopulaMixture:
        """Fit the mixture by EM.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Raw data, which may hold categories and missing cells.
        y : ignored
            Present for scikit-learn's API; labels given here are never seen.
        sample_weight : array-like of shape (n_samples,), optional
            How many times each row counts.
        known_labels : array-like of shape (n_samples,), optional
            The component that a row is known to belong to, or -1. Known rows stay in
            their component, and the trace counts their likelihood under it alone. If each
            component has some, the other rows follow them even against the likelihood.
        censoring : array-like of shape (n_samples, n_features), or dict by column, optional
            0 for an exact cell, +1 if the true value is higher, and −1 if it is lower.
        truncation : None
            Truncated rows are refused; :class:`JointDistribution` can be fitted to them.

        Returns
        -------
        self
        """
        if truncation is not None:
            raise ValueError(
                "CopulaMixture cannot be fitted to truncated rows. Use JointDistribution."
            )
        data = read_training_data(
            self, X, sample_weight, censoring=censoring, column_types=self.column_types
        )
        known = check_labels("known_labels", known_labels, len(data.weights))
        return self._fit_table(data, known)

    def _fit_table(
        self, data: Dataset, known: Integers, **choices: Any
    ) -> CopulaMixture:
        """Fit to a table that was read with its types; ``choices`` are those of Settings."""
        settings, rng = Settings.of(self, **choices), check_generator(self.random_state)
        record(self, result := fit_table(data, known, settings, rng))
        fit, index = result.fit, result.table.index
        kept, self._stream = data.weights > 0, None
        if not data.cells.is_exact and data.cells.sides.any():
            self._censored = Training(data.cells, data.weights)
        self.labels_, self.outliers_ = known.copy(), np.zeros(len(known), dtype=bool)
        self.labels_[kept] = self._by_cluster(fit.posterior).argmax(axis=0)[index]
        self.outliers_[kept] = fit.stray[index] > 0.5
        if not kept.all():
            labels, self.outliers_[~kept] = self._assign(data.cells[~kept])
            self.labels_[~kept] = np.where(
                known[~kept] == UNKNOWN, labels, known[~kept]
            )
        return self

    def fit_predict(
        self,
        X: Table,
        y: Any = None,
        sample_weight: Any = None,
        *,
        known_labels: Any = None,
        censoring: Any = None,
    ) -> Integers:
        """Fit the mixture and return ``labels_``.

        Parameters
        ----------
        X, y, sample_weight, known_labels, censoring
            As for :meth:`fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        options = {"known_labels": known_labels, "censoring": censoring}
        return self.fit(X, y, sample_weight, **options).labels_

    def _model(self) -> MixtureModel:
        if not hasattr(self, "components_"):  # the check itself is slow for one row
            check_is_fitted(self, "components_")
        return current_model(self)

    def _kept_rows(self) -> Training | None:
        return getattr(self, "_censored", None)

    def _by_cluster(self, by_component: Floats) -> Floats:
        """Sum the first axis over the components of each cluster."""
        if self.n_clusters_ == self.n_components_:
            return by_component
        return one_hot(self.component_clusters_, self.n_clusters_) @ by_component

    @staticmethod
    def _by_blocks(cells: Intervals, function: Callable[[Intervals, int], Any]) -> Any:
        """Apply a function of rows and the number of the first, to blocks of floats."""
        result: Any = None
        for rows in row_blocks(len(cells), 1, max(2**16 // cells.shape[1], 2048)):
            part = function(cells[rows].copy(), rows.start)
            if rows.start == 0:
                result = np.empty((len(cells), *part.shape[1:]), dtype=part.dtype)
            result[rows] = part
        return result

    def _assign(self, cells: Intervals) -> tuple[Integers, Any]:
        """Return the likeliest cluster of each row, and whether it is an outlier."""
        model = self._model()

        def of_block(block: Intervals, first: int) -> Integers:
            log_joint, _, stray = model.assess(block)
            shares = normalise(np.maximum(log_joint, -1e300), first)[0]
            return np.c_[self._by_cluster(shares).argmax(axis=0), stray > 0.5]

        labels, is_outlier = self._by_blocks(cells, of_block).T
        return labels.copy(), is_outlier.astype(bool)

    def _probabilities(
        self, X: Table, censoring: Any, reduce: Callable[[Floats], Any]
    ) -> Any:
        """Validate rows, and reduce their probabilities of the components."""
        model = self._model()
        return self._by_blocks(
            read_new_rows(self, X, lazy=True, missing=True, censoring=censoring).cells,
            lambda block, first: reduce(
                normalise(model.log_joint_of_clean(block), first)[0]
            ),
        )

    def score_samples(
        self, X: Table, *, censoring: Any = None, truncation: Any = None
    ) -> Floats:
        """Return the log-likelihood of each row.

        That is the density of its continuous values, times the probability of its other
        cells. Missing cells are integrated out. If ``fit`` found outliers, their
        distribution is a part of the model.

        Parameters
        ----------
        X, censoring
            As for :meth:`fit`.
        truncation : pair (lower, upper), optional
            As for :class:`JointDistribution`.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        model, options = (
            self._model(),
            {"censoring": censoring, "truncation": truncation},
        )
        data = read_new_rows(self, X, lazy=True, missing=True, **options)

        def loglik(cells: Intervals) -> Floats:
            return self._by_blocks(cells, lambda block, _: model.assess(block)[1])

        if data.truncation is None:
            return loglik(data.cells)
        return given_recorded(
            loglik(data.cells.within(data.truncation)), loglik(data.truncation)
        )

    def predict_proba(self, X: Table, *, censoring: Any = None) -> Floats:
        """Return the probability of each cluster for each row.

        Parameters
        ----------
        X, censoring
            As for :meth:`fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters_)
        """
        return self._probabilities(X, censoring, lambda p: self._by_cluster(p).T)

    def predict(self, X: Table, *, censoring: Any = None) -> Integers:
        """Return the likeliest cluster of each row.

        Parameters
        ----------
        X, censoring
            As for :meth:`fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._probabilities(
            X, censoring, lambda p: self._by_cluster(p).argmax(axis=0)
        )

    def transform(self, X: Table) -> Floats:
        """Return :meth:`predict_proba`, as features for the next step of a pipeline.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Raw data.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters_)
        """
        return self.predict_proba(X)

    @property
    def _n_features_out(self) -> int:
        return self.n_clusters_

    def icl(
        self, X: Table, sample_weight: Any = None, *, censoring: Any = None
    ) -> float:
        """Return the integrated completed likelihood criterion; lower is better.

        Parameters
        ----------
        X, sample_weight, censoring
            As given to :meth:`fit`.

        Returns
        -------
        float
            BIC plus twice the entropy of the components' probabilities.
        """
        probabilities = self._probabilities(X, censoring, np.transpose)
        weights = check_weights(sample_weight, len(probabilities))
        bic = self.bic(X, sample_weight, censoring=censoring)
        return bic + 2 * entropy(probabilities.T, weights)
