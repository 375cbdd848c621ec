"""Plots of clusters of rows, of the choice among models, and of clusters of columns."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.cluster import hierarchy
from sklearn.utils.validation import check_is_fitted

from skcopula import _validation as check
from skcopula._typing import Floats, Integers, Table
from skcopula.cluster.agglomeration._estimator import CopulaAgglomeration
from skcopula.cluster.mixture._estimator import CopulaMixture
from skcopula.inference._selector import CopulaSelector
from skcopula.plot._canvas import (
    COLOURS,
    GREY,
    MARKERS,
    CurveDisplay,
    Display,
    dot_style,
    pyplot,
)
from skcopula.plot._pair import Pair, labels_of, mesh, name_of

# Beyond this many columns, their names cannot be read.
_MOST_NAMES = 60


def _check_fitted(estimator: Any, *kinds: type) -> None:
    if not isinstance(estimator, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise ValueError(f"estimator must be a fitted {wanted}; got {estimator!r}.")
    check_is_fitted(estimator)


class ClusterDisplay(Display):
    """Rows by their cluster, with contours that hold 50% and 90% of each component.

    Attributes
    ----------
    points : ndarray of shape (n_samples, 2)
        The two columns.
    labels : ndarray of shape (n_samples,)
        Each row's cluster, judged from all columns.
    contours : list of (x, y, density, levels)
        For each component, its density on a grid and the heights of its contours.
    """

    _size = (7.0, 4.6)

    def __init__(
        self,
        points: Floats,
        labels: Integers,
        contours: list[tuple[Floats, Floats, Floats, Floats]],
        names: list[str],
        axis_labels: list[str],
    ) -> None:
        self.points, self.labels, self.contours = points, labels, contours
        self.names, self.axis_labels = names, axis_labels

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Table, *, columns: Any = (0, 1), ax: Any = None
    ) -> ClusterDisplay:
        """Draw a mixture's clusters in two of its columns.

        Parameters
        ----------
        estimator : fitted CopulaMixture
            Its components' margins and copulas give the contours.
        X : array-like of shape (n_samples, n_features)
            Raw data.
        columns : pair of int or str, default=(0, 1)
            The two columns, by position or name.
        ax : matplotlib axes, optional
            By default a new figure.

        Returns
        -------
        ClusterDisplay
        """
        _check_fitted(estimator, CopulaMixture)
        contours, names = [], []
        for index, component in enumerate(estimator.components_):
            pair = Pair.of(component, columns, X)
            draws = component.sample(2**12, random_state=0, qmc=True)[:, pair.columns]
            levels = np.quantile(pair.joint_density(draws), [0.1, 0.5])
            x, y = (s.values_at(np.linspace(-3.3, 3.3, 201)) for s in pair.scales)
            contours.append(
                (x, y, pair.joint_density(mesh(x, y)).reshape(len(y), -1), levels)
            )
            names.append(
                f"{index}: {name_of(component)}, {estimator.weights_[index]:.0%}"
            )
        return cls(
            pair.values_of(X), estimator.predict(X), contours, names, pair.labels
        ).plot(ax)

    def _draw(self, ax: Any) -> None:
        styles = [
            (COLOURS[k % len(COLOURS)], MARKERS[k % len(MARKERS)])
            for k in range(len(self.names))
        ]
        for label, (colour, marker) in enumerate(styles):
            own = self.points[self.labels == label]
            ax.scatter(
                *own.T,
                color=colour,
                marker=marker,
                label=self.names[label],
                **dot_style(len(self.points)),
            )
        for (x, y, density, levels), (colour, _) in zip(
            self.contours, styles, strict=True
        ):
            lines = ax.contour(
                x,
                y,
                density,
                np.unique(levels),
                colors=colour,
                linestyles=["--", "-"],
                linewidths=1.2,
            )
            lines.sticky_edges.x.clear()
            lines.sticky_edges.y.clear()
        # The grids reach far into the tails, so the data and the contours set the view.
        for axis, set_limits in enumerate((ax.set_xlim, ax.set_ylim)):
            reached = [c[axis][(c[2] >= c[3][0]).any(axis=axis)] for c in self.contours]
            shown = np.concatenate([self.points[:, axis], *reached])
            set_limits(
                shown.min() - 0.04 * np.ptp(shown), shown.max() + 0.04 * np.ptp(shown)
            )
        ax.set(xlabel=self.axis_labels[0], ylabel=self.axis_labels[1])
        legend = ax.legend(
            fontsize="small", loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False
        )
        for handle in legend.legend_handles:
            handle.set(alpha=1, sizes=[30])


class SelectionDisplay(CurveDisplay):
    """The criterion of each number of components, or of each candidate copula."""

    _marker = "o"
    # For candidates, their names from the best to the worst.
    candidates: tuple[str, ...] = ()

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> SelectionDisplay:
        """Draw the ``results_`` of a choice.

        Parameters
        ----------
        estimator : fitted CopulaMixture or CopulaSelector
            A mixture should have been given several ``n_components``.
        ax : matplotlib axes, optional
            By default a new figure.

        Returns
        -------
        SelectionDisplay
        """
        _check_fitted(estimator, CopulaMixture, CopulaSelector)
        results = estimator.results_
        if isinstance(estimator, CopulaMixture):
            counts = np.array(results["n_components"])
            curves = {
                name.upper(): (counts, np.array(results[name]))
                for name in ("bic", "icl")
            }
            heights = np.concatenate([y for _, y in curves.values()])
            chosen = (
                np.full(2, estimator.n_components_),
                np.array([heights.min(), heights.max()]),
            )
            return cls(
                curves,
                {"chosen": chosen},
                "number of components",
                "criterion (lower is better)",
            ).plot(ax)
        order, criterion = (
            np.argsort(results["rank"], kind="stable"),
            estimator.criterion,
        )
        curve = np.array(results[criterion])[order], np.arange(len(order))
        better = "higher" if criterion == "cv" else "lower"
        display = cls(
            {criterion: curve}, {}, f"{criterion} ({better} is better)", "candidate"
        )
        display.candidates = tuple(
            results["family"][i].removesuffix("Copula")
            + f" {results['rotation'][i]}°" * bool(results["rotation"][i])
            for i in order
        )
        return display.plot(ax)

    def _draw(self, ax: Any) -> None:
        super()._draw(ax)
        if self.candidates:
            ax.get_lines()[-1].set_linestyle("")
            ax.set_yticks(range(len(self.candidates)), self.candidates)
            ax.set_ylim(len(self.candidates) - 0.5, -0.5)
            ax.grid(axis="y", linewidth=0.4)
            ax.get_legend().remove()
        else:
            ax.xaxis.set_major_locator(pyplot().MaxNLocator(integer=True))


class DendrogramDisplay(Display):
    """The tree of columns, above their similarities in the order of its leaves.

    Attributes
    ----------
    order : ndarray of shape (n_features,)
        The columns from left to right.
    similarity : ndarray of shape (n_features, n_features)
        In that order.
    axes_ : dict of matplotlib axes
        "tree" and "matrix".
    """

    def __init__(
        self, tree: Floats, similarity: Floats, clusters: Integers, names: list[str]
    ) -> None:
        self.tree, self.order = tree, hierarchy.leaves_list(tree)
        self.similarity = similarity[np.ix_(self.order, self.order)]
        self.clusters, self.names = clusters, names
        side = float(np.clip(0.13 * len(names) + 3.5, 6, 11))
        self._size = (side + 0.6, side + 1.2)

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> DendrogramDisplay:
        """Draw the tree and the matrix, with each cluster coloured and framed.

        Parameters
        ----------
        estimator : fitted CopulaAgglomeration
            Of two or more columns. Beyond 60, their names are left out.
        ax : matplotlib axes, optional
            Is divided into the panels. By default a new figure.

        Returns
        -------
        DendrogramDisplay
        """
        _check_fitted(estimator, CopulaAgglomeration)
        n_columns = check.check_integer(
            "The number of columns", estimator.n_features_in_, 2
        )
        names = labels_of(check.fitted_labels(estimator), n_columns)
        return cls(
            estimator.linkage_matrix_, estimator.similarity_, estimator.labels_, names
        ).plot(ax)

    def _draw_tree(self, ax: Any) -> None:
        places, heights = list(self.order.argsort() * 1.0), [0.0] * len(self.order)
        clusters = list(self.clusters)
        for left, right, height, _ in self.tree:
            a, b = int(left), int(right)
            clusters.append(clusters[a] if clusters[a] == clusters[b] else -1)
            colour = GREY if clusters[-1] < 0 else COLOURS[clusters[-1] % len(COLOURS)]
            ax.plot(
                np.repeat([places[a], places[b]], 2),
                [heights[a], height, height, heights[b]],
                color=colour,
                linewidth=1.2,
            )
            places.append((places[a] + places[b]) / 2)
            heights.append(height)
        ax.set(ylabel="height of merge", ylim=(0, None))
        ax.tick_params(bottom=False, labelbottom=False)
        ax.spines[["top", "right", "bottom"]].set_visible(False)

    def _draw(self, ax: Any) -> None:
        grid = self._split(2, 2, height_ratios=[1, 3], width_ratios=[24, 1])
        matrix = self.figure_.add_subplot(grid[1, 0])
        self.axes_ = {
            "tree": self.figure_.add_subplot(grid[0, 0], sharex=matrix),
            "matrix": matrix,
        }
        self._draw_tree(self.axes_["tree"])
        top = self.similarity.max()
        image = matrix.imshow(
            self.similarity,
            cmap="Blues",
            vmin=0,
            vmax=top,
            aspect="auto",
            interpolation="nearest",
        )
        self.figure_.colorbar(
            image, cax=self.figure_.add_subplot(grid[1, 1]), label="similarity"
        )
        edges = (
            np.flatnonzero(np.diff(self.clusters[self.order], prepend=-1, append=-1))
            - 0.5
        )
        for start, size in zip(edges, np.diff(edges), strict=False):
            matrix.add_patch(
                pyplot().Rectangle(
                    (start, start),
                    size,
                    size,
                    fill=False,
                    color=COLOURS[1],
                    linewidth=1.5,
                )
            )
        names = (
            [self.names[j] for j in self.order]
            if len(self.order) <= _MOST_NAMES
            else []
        )
        matrix.set_xticks(range(len(names)), names, rotation=90, fontsize="small")
        matrix.set_yticks(range(len(names)), names, fontsize="small")
        if not names:
            matrix.set(
                xlabel=f"{len(self.order)} columns", ylabel=f"{len(self.order)} columns"
            )
