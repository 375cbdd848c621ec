"""The steps of a fit to an encoded table: initialise, EM, refine the families, merge.

docs/mixture-method.md describes the same steps under the same names.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from skcopula._data import Dataset
from skcopula._numerics.ranks import sort_rows
from skcopula._utils.arguments import is_auto
from skcopula._utils.parallel import run_tasks
from skcopula._utils.progress import silence
from skcopula._utils.typing import Floats, Integers
from skcopula.cluster.mixture import _constants as constants
from skcopula.cluster.mixture._arguments import (
    Settings,
    component_counts,
    first_responsibilities,
    least_rows,
)
from skcopula.cluster.mixture._choice import Candidates
from skcopula.cluster.mixture._e_step import Transform, whole_column_shapes
from skcopula.cluster.mixture._em import Fit
from skcopula.cluster.mixture._factors import Factors
from skcopula.cluster.mixture._families import FamilyEM
from skcopula.cluster.mixture._initialiser import Initialiser, Start
from skcopula.cluster.mixture._model import MixtureModel
from skcopula.cluster.mixture._responsibilities import (
    UNKNOWN,
    normalise,
    normalised_entropy,
    one_hot,
)
from skcopula.cluster.mixture._search import Search
from skcopula.cluster.mixture._selection import Merging, gain_of_uniform
from skcopula.cluster.mixture._starts import split_largest, standardised, views
from skcopula.cluster.mixture._table import Rows, TrainingTable
from skcopula.joint._model import JointModel
from skcopula.margins._bounded import unbounded
from skcopula.margins._margin import FixedFamily, FrozenMargin
from skcopula.margins._power import UnimodalFamily


def describe_groups(
    table: TrainingTable, settings: Settings, groups: Floats
) -> MixtureModel:
    """Return the pooled model of given groups of the medium sample, in which no row moves."""
    factors = Factors.of(table.columns, table.medium)
    with silence():
        em, state = Initialiser(table, settings, factors).from_groups(groups, True)
        return em.held_model(state, groups[None])


@dataclass(frozen=True, eq=False)
class Recipe:
    """The steps of a fit to one table. ``settings.init`` is a name, or responsibilities."""

    table: TrainingTable
    settings: Settings
    candidates: Candidates
    counts: list[int]
    # Whether the candidates hold margins that were fitted to the whole columns.
    is_shared: bool = False

    @classmethod
    def of(cls, table: TrainingTable, data: Dataset, settings: Settings) -> Recipe:
        """Check the arguments that depend on the table."""
        known, n_clusters = table.rows.known, settings.n_clusters
        fewest = max(known.max() + 1, 1)
        counts = component_counts(settings.n_components, n_clusters, len(known), fewest)
        if n_clusters is not None and known.max() != UNKNOWN:
            raise ValueError(
                "known_labels number the components, so they cannot go with n_clusters."
            )
        total = table.rows.weights.sum()
        least = least_rows(settings.min_cluster_size, total)
        needed = (
            n_clusters
            if isinstance(n_clusters, int)
            else 1
            if n_clusters
            else counts[0]
        )
        if least * needed > total:
            raise ValueError(
                f"{needed} clusters of at least {least:g} rows need more than the {total:g} "
                "rows. Lower min_cluster_size, or ask for fewer clusters."
            )
        if n_clusters is None or counts == [n_clusters]:
            counts = [count for count in counts if count * least <= total]
            settings = replace(settings, least_share=least / total)
        init = first_responsibilities(settings, counts, data, table.index, known)
        if isinstance(
            init, str
        ):  # a given start may rest on a few rows, so it needs all
            table = table.with_samples(
                1 if is_auto(settings.n_components) else counts[-1]
            )
        # With clusters of several components, more of those do the work of richer families.
        refines = settings.refines_families and (n_clusters is None or len(counts) == 1)
        candidates = Candidates.of(
            table, settings.copula, settings.shared_margins is True
        )
        settings = replace(settings, init=init, refines_families=refines)
        return cls(table, settings, candidates, counts)

    def fit(self, n_components: int, rng: np.random.Generator) -> Fit:
        """Fit one number of components: on the medium sample, and then on all rows."""
        if self.settings.shared_margins is True:
            best = self._with_shared_margins(self.candidates, n_components, rng)
        else:
            best = self._try_shared_margins(self._best_fit(n_components, rng), rng)
        return self.numbered(replace(self.extend_to_all_rows(best), tried=best.tried))

    def standardised(self, rows: Rows) -> Floats:
        """Return rows as numbers of one scale and without skew: (n_rows, n_features)."""
        encoded = self._searcher.em(rows).rows
        skews = whole_column_shapes(self._searcher.em(self.table.medium).rows)
        return standardised(
            encoded, Transform.of(encoded, skews).values[0], rows.weights
        ).T

    def _best_fit(self, n_components: int, rng: np.random.Generator) -> Fit:
        """Initialise, take each start through EM and the families, and compare by BIC."""
        starts, n_jobs = self.initialise(n_components, rng), self.settings.n_jobs
        tasks = [partial(self._from_start, start) for start in starts]
        fits = [tasks[0]()] if len(tasks) == 1 else run_tasks(tasks, n_jobs, "start")
        return min(fits, key=Fit.criterion)

    def _from_start(self, start: Floats | Start) -> Fit:
        return self.refine_families(self.run_em(start))

    def initialise(
        self, n_components: int, rng: np.random.Generator
    ) -> Sequence[Floats | Start]:
        """Return groups of the medium sample, or optima of the pooled model."""
        rows, init, candidates = self.table.medium, self.settings.init, self.candidates
        if not isinstance(init, str):
            return [init]
        if n_components == 1 or rows.known.min() != UNKNOWN:
            return [one_hot(np.maximum(rows.known, 0), n_components)]
        if self._is_searched:
            starts = self._searcher.from_search(n_components, rng)
            if candidates.is_automatic and self._searcher is self.pooler:
                return starts
            return [state.responsibilities[0] for _, state in starts]
        # With every margin given, the clusters can differ only in their dependence.
        search = Search(self._searcher.em(rows), n_components, rng)
        shapes = whole_column_shapes(search.em.rows) * (init == "auto")
        method = "dependence" if init == "auto" else init
        return list(search.partitions(method, shapes, self.settings.n_init))

    @property
    def _is_searched(self) -> bool:
        """Whether the starts of several components are optima of the pooled model."""
        init, families = self.settings.init, self.candidates.families
        if not isinstance(init, str) or self.table.medium.known.min() != UNKNOWN:
            return False
        are_given = all(isinstance(family, FixedFamily) for family in families)
        return self.candidates.is_automatic or (init == "auto" and not are_given)

    def run_em(self, start: Floats | Start) -> Fit:
        """Run EM to its end: on the pooled model, or on the families that were named."""
        rows = self.table.medium
        if not isinstance(start, tuple):
            if not self.candidates.is_automatic:
                named = self.family_em(rows, self.candidates.is_robust)
                return named.converge(named.select(start, [None] * len(start)))
            is_fixed = len(start) == 1 or rows.known.min() != UNKNOWN
            # Numbers of components that are compared must be treated alike.
            start = self.pooler.from_groups(start, is_fixed and len(self.counts) == 1)
        em, state = start
        return em.final_run(state, self.settings.max_iter, self.settings.tol)

    def refine_families(self, fit: Fit) -> Fit:
        """Give each pooled component its own copula and margins, if the rows support them."""
        if not fit.pooled:
            return replace(
                fit, tried="all" if self.candidates.is_automatic else "named"
            )
        if not self.settings.refines_families or self.pooler.factors:
            return replace(fit, tried="wide" if self.pooler.factors else "merged")
        groups, init = fit.pooled[1].responsibilities[0], self.settings.init
        # A user's full grouping may rest on what the pooled model cannot see, as on tails.
        if not isinstance(init, str) and init.sum(axis=0).min() > 0:
            groups = init
        em = self.family_em(self.table.medium, fit.model.contamination.weight > 0)
        with silence():
            return em.refine(fit, groups)

    def extend_to_all_rows(self, fit: Fit) -> Fit:
        """Go on from a fit to the medium sample, and count the wrong cells."""
        table, limits = self.table, (self.settings.max_iter, self.settings.tol)
        em = self.family_em(table.rows, fit.model.contamination.weight > 0)
        em, is_pooled = replace(em, structure=fit.model.structure), bool(fit.pooled)
        if len(fit.weights) < len(table.rows) and is_pooled:
            fit = fit.pooled[0].extend(fit.pooled[1], em.rows, *limits)
        elif len(fit.weights) < len(table.rows):
            fit = em.extend(fit.model, *limits)
        if is_pooled and self.pooler.factors and not table.rows.cells.is_exact:
            # Factor scores only approximate the likelihood of a row with gaps.
            log_joint, logliks, stray = fit.model.assess(table.rows.cells)
            fit = fit.shifted(
                float(np.average(logliks, weights=fit.weights)) - fit.loglik
            )
            fit = replace(fit, posterior=normalise(log_joint)[0], stray=stray)
        fit = fit.shifted(float(np.average(table.wrong_loglik, weights=fit.weights)))
        return replace(fit, stray=np.where(table.wrong_loglik != 0, 1.0, fit.stray))

    def merge(self, fit: Fit) -> Integers:
        """Return the cluster of each component."""
        table, n_clusters = self.table, self.settings.n_clusters
        count = None if is_auto(n_clusters) else n_clusters
        if n_clusters is None or len(fit.posterior) == (count or 1):
            return np.arange(len(fit.posterior))
        has_groups = False
        if count is None:
            settings = replace(self.settings, init="auto", refines_families=False)
            with silence():
                one = replace(self, settings=settings, counts=[1, 2]).fit(
                    1, np.random.default_rng(0)
                )
            # Johnson margins cannot be flat, so they would take a uniform group for several.
            has_groups = fit.criterion() < one.criterion() - 2 * gain_of_uniform(table)
        rows = self._searcher.em(table.medium).rows
        weights = rows.weights * (1 - fit.stray[table.positions])
        unskewed = Transform.of(rows, whole_column_shapes(rows)).values[0]
        plain, view = (views(rows, values, weights)[0] for values in (rows.y, unskewed))
        least = (
            least_rows(self.settings.min_cluster_size, fit.weights.sum())
            / fit.weights.sum()
        )
        return Merging(
            fit.posterior[:, table.positions], weights, view, plain, least
        ).clusters(count, has_groups)

    def fit_counts(
        self, seed: int, n_jobs: int | None, counts: list[int], last: Fit | None
    ) -> list[Fit]:
        """Do as :meth:`fit` for rising counts, given the fit that comes before them."""
        # With the longest tasks first, the workers end at about the same time.
        tasks = [
            partial(self.fit, k, np.random.default_rng(seed)) for k in counts[::-1]
        ]
        if (
            len(tasks) > 1
            and self._is_searched
            and self.settings.shared_margins is not True
        ):
            for count in (count for count in counts if count > 2):
                self._searcher.first_optima(count, np.random.default_rng(seed))
        fits = (
            [tasks[0]()] if len(tasks) == 1 else list(run_tasks(tasks, n_jobs, "fit"))
        )
        return [last := self._at_least(last, fit) for fit in reversed(fits)]

    def _at_least(self, last: Fit | None, fit: Fit) -> Fit:
        """Return a fit, or a split of the one with fewer components, if that was likelier.

        Independent columns, or the groups that they gave, must not take over at a count
        where they only fit worse.
        """
        if not last or last.model.structure != "joined" or fit.loglik >= last.loglik:
            return fit
        if (count := len(fit.posterior)) > 2 * len(last.posterior):
            return fit
        em, state = split_largest(last.pooled[0], last.pooled[1], count)
        split = em.converge(state, self.settings.max_iter, self.settings.tol)
        split = self.extend_to_all_rows(self.refine_families(split))
        return self.numbered(split) if split.loglik > fit.loglik else fit

    def resume(self, model: MixtureModel, groups: Floats) -> Fit:
        """Go on from the responsibilities that a fitted model gives all rows."""
        table, candidates, structure = self.table, self.candidates, model.structure
        if structure in ("pooled", "joined") and candidates.is_automatic:
            some = groups[:, table.positions]
            em, state = self.pooler.from_groups(
                some, len(groups) == 1, structure == "joined"
            )
            with silence():
                fit = em.final_run(state, self.settings.max_iter, self.settings.tol)
            return self.extend_to_all_rows(fit)
        recipe, components = self, []
        if structure == "shared":
            held = candidates.holding(model.tables[0].joint.margins, len(groups))
            recipe = replace(self, candidates=held, is_shared=True)
        for joint in (component.table.joint for component in model.components):
            margins = map(
                FrozenMargin if structure == "shared" else unbounded, joint.margins
            )
            held_joint = JointModel(tuple(margins), joint.copula)
            components.append(
                recipe.candidates.component(held_joint, recipe.candidates.families)
            )
        family_em = recipe.family_em(table.rows, recipe.candidates.is_robust)
        return self.extend_to_all_rows(
            family_em.converge(family_em.start(components, groups))
        )

    @cached_property
    def _searcher(self) -> Initialiser:
        """The pooled model in which starts are sought, which has low rank in a wide table."""
        rows, factors = self.table.medium, None
        # The factors ignore labels, and so may miss what sets given groups apart.
        if isinstance(self.settings.init, str) and rows.known.max() == UNKNOWN:
            factors = Factors.of(self.table.columns, rows)
        return Initialiser(self.table, self.settings, factors)

    @cached_property
    def pooler(self) -> Initialiser:
        """The pooled model of the final run, which has full rank if AIC prefers that."""
        factors = self._searcher.factors
        if factors is None or factors.is_enough:
            return self._searcher
        return Initialiser(self.table, self.settings)

    def family_em(self, rows: Rows, has_background: bool) -> FamilyEM:
        rows = rows if has_background else replace(rows, background=None)
        structure = "shared" if self.is_shared else "free"
        return FamilyEM(
            rows, self.table.columns, self.candidates, self.settings, structure
        )

    def _try_shared_margins(self, fit: Fit, rng: np.random.Generator) -> Fit:
        """Let BIC choose equal margins, if the clusters overlap as much as such do."""
        rows, settings, count = self.table.medium, self.settings, len(fit.posterior)
        if not (
            settings.shared_margins == "auto"
            and is_auto(settings.init)
            and self.candidates.is_automatic
            and settings.refines_families
            and not self.pooler.factors
            and rows.known.min() == UNKNOWN
            and count > 1 < len(self.candidates.families)
            and rows.weights.sum() >= constants.ROWS_FOR_OVERLAP * count
            and rows.cells.is_exact
            and not any(column.baseline for column in self.table.columns)
            and normalised_entropy(fit.posterior, rows.weights) >= constants.OVERLAP
        ):
            return fit
        families = [UnimodalFamily(column) for column in self.candidates.columns]
        unimodal = replace(self.candidates, families=families)
        with silence():
            return min(
                fit, self._with_shared_margins(unimodal, count, rng), key=Fit.criterion
            )

    def _with_shared_margins(
        self, candidates: Candidates, n_components: int, rng: np.random.Generator
    ) -> Fit:
        """Fit the margins to the whole columns, and a mixture of copulas to those.

        If all components have the same margins, those are the margins of the mixture.
        """
        rows = self.table.rows
        margins = candidates.fit_margins(
            rows.cells[:, candidates.positions], rows.weights
        )
        held = candidates.holding(margins, n_components)
        recipe = replace(self, candidates=held, is_shared=True)
        return replace(
            recipe._best_fit(n_components, rng),
            tried="all" if candidates.copulas is None else "named",
        )

    def numbered(self, fit: Fit) -> Fit:
        """Number the components along the first column, unless the user has numbered them."""
        rows = self.table.medium
        if not isinstance(self.settings.init, str) or rows.known.max() != UNKNOWN:
            return fit
        members = fit.posterior[:, self.table.positions] * rows.weights
        ranks = sort_rows(list(rows.cells.lower.T))[0].argsort()
        places = members @ ranks / (members.sum(axis=1) + 1e-300)
        return fit.reordered(places.argsort(kind="stable"))
