"""The margins and copulas that a mixture's components choose from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from skcopula._numerics.intervals import Intervals
from skcopula._utils.typing import Floats
from skcopula.base import BaseCopula
from skcopula.cluster.mixture._columns import DistortedFamily
from skcopula.cluster.mixture._components import fit_margin
from skcopula.margins._column import Column
from skcopula.margins._counts import CountFamily
from skcopula.margins._johnson import JohnsonFamily, johnson_margins
from skcopula.margins._johnson_fit import ShapeProblem
from skcopula.margins._johnson_table import StandardTable
from skcopula.margins._margin import FixedFamily, FrozenMargin, Margin, MarginFamily
from skcopula.margins._power import UnimodalFamily
from skcopula.margins._specification import ChoiceFamily


@dataclass(frozen=True)
class Candidates:
    """The family of each ordered column's margin, and the copulas."""

    columns: Sequence[Column]
    families: Sequence[MarginFamily]
    # None stands for "auto".
    copulas: Sequence[BaseCopula] | None
    # Each component's part of the parameters of shared margins.
    n_shared: float = 0.0

    @property
    def is_robust(self) -> bool:
        """Whether all margins are automatic, and so may set cells and rows aside."""
        return all(
            isinstance(f, JohnsonFamily | DistortedFamily) for f in self.families
        )

    @property
    def is_automatic(self) -> bool:
        """Whether everything is left to the library, so that components may be pooled."""
        return not self.families or (self.copulas is None and self.is_robust)

    @property
    def has_atoms(self) -> bool:
        """Whether some column's values have probabilities."""
        return any(map(_has_atoms, self.families))

    @property
    def are_given(self) -> bool:
        """Whether no margin has anything to estimate."""
        return all(isinstance(family, FixedFamily) for family in self.families)

    @property
    def has_choices(self) -> bool:
        """Whether there is more than one model to choose from."""
        if self.copulas is None or len(self.copulas) > 1 or self.copulas[0]._selects:
            return True
        return any(isinstance(f, JohnsonFamily | ChoiceFamily) for f in self.families)

    def unimodal(self) -> Candidates:
        """Return the candidates whose margins may have any shape with a single mode."""
        return replace(
            self, families=[UnimodalFamily(column) for column in self.columns]
        )

    def held(self, cells: Intervals, weights: Floats, n_components: int) -> Candidates:
        """Fit the margins to whole columns, and hold them for all components."""
        margins = [
            fit_margin(family, self.columns[j], cells[:, j], weights)
            for j, family in enumerate(self.families)
        ]
        count = sum(margin.n_parameters for margin in margins) / n_components
        families = [FixedFamily(FrozenMargin(margin)) for margin in margins]
        return replace(self, families=families, n_shared=count)


def _has_atoms(family: MarginFamily) -> bool:
    if isinstance(family, ChoiceFamily):
        return _has_atoms(family.candidates[0])
    if isinstance(family, FixedFamily):
        return family.margin._has_atoms
    return isinstance(family, DistortedFamily | CountFamily)


class MarginCandidates:
    """The candidate margins, fitted to one component's exact rows.

    Attributes
    ----------
    families : list
        Each column's family; for a set of candidates, the best by itself.
    runners_up : list of (column, family, margin)
        The other candidates.
    """

    def __init__(self, candidates: Candidates, X: Floats, weights: Floats) -> None:
        self._columns, self._X, self._weights = candidates.columns, X, weights
        self.families = list(candidates.families)
        self.runners_up: list[tuple[int, MarginFamily, Margin]] = []
        self._named: dict[int, Margin] = {}
        for column, family in enumerate(candidates.families):
            if isinstance(family, ChoiceFamily):
                best, *others = family.fit_all(X[:, column], weights)
                self.families[column], self._named[column] = best
                self.runners_up += [(column, *other) for other in others]
            elif not isinstance(family, JohnsonFamily):
                self._named[column] = family.fit(X[:, column], weights)

    def complete_sets(self, price: float) -> Iterator[list[Margin]]:
        """Yield a margin for each column, the automatic ones shaped in two ways.

        Shapes fitted one by one suit any copula; fitted jointly, they suit a Gaussian
        one much better. A shape is kept only if it gains ``price`` nats.
        """
        positions = range(len(self.families))
        automatic = [column for column in positions if column not in self._named]
        if not automatic:
            yield [self._named[column] for column in positions]
            return
        columns = [self._columns[column] for column in automatic]
        table = StandardTable.of(self._X[:, automatic], self._weights, columns)
        separate = ShapeProblem(self._weights).select(table.untransformed(), price)
        versions = [separate]
        if 1 < len(automatic) < self._weights.sum() / 2:
            joint = ShapeProblem(self._weights, is_joint=True).select(separate, price)
            if separate.shapes.any() or joint.shapes.any():
                versions.append(joint)
        for transformed in versions:
            means, covariance = transformed.moments(self._weights)
            shaped = johnson_margins(transformed, means, covariance.diagonal())
            margins = self._named | dict(zip(automatic, shaped, strict=True))
            yield [margins[column] for column in positions]
