"""The training rows of a mixture, in one canonical form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from skcopula._numerics.intervals import Intervals
from skcopula._numerics.ranks import sort_rows
from skcopula._utils.typing import Floats, Integers
from skcopula.cluster.mixture._outliers import background_loglik
from skcopula.margins._margin import Margin

UNKNOWN = -1
_SEARCH_ROWS, _SELECTION_ROWS = 1200, 5000


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows with positive weights, and the component of each where it is known."""

    cells: Intervals
    weights: Floats
    known: Integers
    # The margins of stray rows, or None if the mixture has no background.
    background: Sequence[Margin] | None = None

    @classmethod
    def merge(
        cls, cells: Intervals, weights: Floats, known: Integers
    ) -> tuple[Rows, Integers]:
        """Sort the rows and merge equal ones; also return where each row went.

        This is why a fit, random starts included, depends neither on the order of the
        rows nor on whether a row is repeated or weighted.
        """
        ends = [cells.lower] if cells.is_exact else [cells.lower, cells.upper]
        order, is_new = sort_rows([*(x for end in ends for x in end.T), known])
        index, firsts = np.empty(len(cells), dtype=np.intp), order[is_new]
        index[order] = is_new.cumsum() - 1
        merged = [np.empty((len(firsts), cells.shape[1]), order="F") for _ in ends]
        # A column at a time, no second copy of the table is ever held.
        for target, source in zip(merged, ends, strict=True):
            for j, column in enumerate(source.T):
                target[:, j] = column[firsts]
        cells = Intervals(merged[0], merged[-1])
        return cls(cells, np.bincount(index, weights), known[firsts]), index

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def log_background(self) -> Floats | None:
        """Each row's log-likelihood as a stray."""
        margins = self.background
        return None if margins is None else background_loglik(margins, self.cells)

    def take(self, index: Integers, weights: Floats) -> Rows:
        """Return some of the rows, with new weights."""
        if len(index) == len(self):
            return self
        return Rows(
            self.cells[index].copy(), weights, self.known[index], self.background
        )

    def subsample(self, size: int, rng: np.random.Generator) -> tuple[Integers, Floats]:
        """Draw about ``size`` rows by weight; return their positions and new weights."""
        if len(self) <= size:
            return np.arange(len(self)), self.weights
        positions, counts = _draw_by_weight(self.weights, size, rng)
        weights = np.zeros(len(self))
        weights[positions] = counts
        # A few known rows carry more information than their number suggests.
        for label in np.unique(self.known[self.known != UNKNOWN]):
            members = rng.permutation(np.flatnonzero(self.known == label))[:50]
            weights[members] = np.maximum(weights[members], 1.0)
        kept = np.flatnonzero(weights)
        return kept, weights[kept]


@dataclass(frozen=True, eq=False)
class Samples:
    """All rows; a medium sample for the choice of the model; a small one for the search."""

    whole: Rows
    medium: Rows
    small: Rows
    # Where the medium sample's rows are among all.
    positions: Integers

    @classmethod
    def of(cls, rows: Rows, n_components: int) -> Samples:
        """Draw the samples, which are the same for every seed, so that seeds agree more."""
        size, rng = max(_SEARCH_ROWS, 100 * n_components), np.random.default_rng(0)
        positions, weights = rows.subsample(max(_SELECTION_ROWS, 3 * size), rng)
        small = medium = rows.take(positions, weights)
        if len(medium) > 2 * size:  # a sample of most of the rows would save little
            small = medium.take(*medium.subsample(size, rng))
        return cls(rows, medium, small, positions)

    @classmethod
    def all_of(cls, rows: Rows) -> Samples:
        """Use all rows throughout, as a given start needs: it may rest on a few of them."""
        return cls(rows, rows, rows, np.arange(len(rows)))


def restrict(log_joint: Floats, known: Integers) -> Floats:
    """Rule out the other components for known rows; the shape is (..., K, n_rows)."""
    if known.max() == UNKNOWN:
        return log_joint
    allowed = (known == UNKNOWN) | (known == np.arange(log_joint.shape[-2])[:, None])
    return np.where(allowed, log_joint, -np.inf)


def peak_of(log_joint: Floats, first_row: int = 0) -> Floats:
    """Return each row's largest term, refusing rows that no component can claim."""
    peak = log_joint.max(axis=0)
    if not np.isfinite(peak).all():
        row = int(np.isfinite(peak).argmin())
        density = (
            "zero density under every" if peak[row] < 0 else "infinite density under a"
        )
        raise ValueError(
            f"Row {first_row + row} has {density} component, so it cannot be assigned. "
            "Use margins "
            'and copulas that cover all values, such as "auto".'
        )
    return peak


def normalise(log_joint: Floats, first_row: int = 0) -> tuple[Floats, Floats]:
    """Return each row's shares of the components, and the log of its total."""
    peak = peak_of(log_joint, first_row)
    shares = log_joint - peak
    totals = np.exp(shares, out=shares).sum(axis=0)
    shares /= totals
    return shares, peak + np.log(totals)


def entropy(responsibilities: Floats, weights: Floats) -> float:
    """Return how uncertain the assignment of the rows is, in nats."""
    return float(special.entr(responsibilities).sum(axis=0) @ weights)


def relative_entropy(posterior: Floats, weights: Floats) -> Floats:
    """Return the entropy of an assignment (..., K, n_rows), over that of its proportions.

    Unlike the entropy itself, this does not fall if almost all rows are put together.
    """
    shares = weights / weights.sum()
    most = special.entr(posterior @ shares).sum(axis=-1)
    logs = np.log(posterior + 1e-300)
    return -np.einsum("...kn,...kn->...n", posterior, logs) @ shares / (most + 1e-300)


def _draw_by_weight(
    weights: Floats, size: int, rng: np.random.Generator
) -> tuple[Integers, Integers]:
    """Return positions and counts of a systematic sample, in a random order of rows."""
    order = rng.permutation(len(weights))
    edges = weights[order].cumsum()
    marks = (np.arange(size) + rng.random()) / size * edges[-1]
    return np.unique(order[np.searchsorted(edges[:-1], marks)], return_counts=True)


def one_hot(labels: Integers, n_components: int) -> Floats:
    """Return responsibilities (..., K, n_rows); an unknown row belongs nowhere."""
    return (labels[..., None, :] == np.arange(n_components)[:, None]).astype(float)
