"""The plot of what sets clusters apart."""

from __future__ import annotations

from typing import Any

import numpy as np

from skcopula._utils.arguments import check_integer
from skcopula._utils.fitted import unfrozen
from skcopula._utils.typing import Floats
from skcopula.cluster.mixture._estimator import CopulaMixture
from skcopula.plot._canvas import COLOURS, Display, check_fitted
from skcopula.plot._pair import labels_of

_PANELS_ACROSS = 3


class ClusterProfileDisplay(Display):
    """A panel for each column that sets the clusters apart, the most important first.

    A number is drawn as each cluster's median and quartiles, in its own units. A category
    is drawn as the share of each cluster's commonest one.

    Attributes
    ----------
    quartiles : dict
        For each number, an array of shape (n_clusters, 3).
    modes : dict
        For each category, the commonest label in each cluster, and its share.
    importances : dict
        The ``feature_importances_`` of the columns that are shown, in falling order.
    sizes : ndarray of shape (n_clusters,)
        The number of rows in each cluster.
    """

    def __init__(
        self,
        quartiles: dict[str, Floats],
        modes: dict[str, tuple[list[Any], Floats]],
        importances: dict[str, float],
        sizes: Floats,
    ) -> None:
        self.quartiles, self.modes = quartiles, modes
        self.importances, self.sizes = importances, sizes
        n_rows = -(-len(importances) // _PANELS_ACROSS)
        self._size = (9.0, n_rows * (0.9 + 0.28 * len(sizes)))

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, n_columns: int = 6, ax: Any = None
    ) -> ClusterProfileDisplay:
        """Draw the statistics of a mixture's ``profile``.

        Parameters
        ----------
        estimator : fitted CopulaMixture
            It keeps these statistics of its training rows.
        n_columns : int, default=6
            The most columns to show.
        ax : matplotlib axes, optional
            By default a new figure.

        Returns
        -------
        ClusterProfileDisplay
        """
        check_fitted(estimator, CopulaMixture)
        schema, description = (
            unfrozen(estimator)._schema,
            unfrozen(estimator)._described(),
        )
        names = labels_of(schema.labels, schema.n_columns)
        order = np.argsort(-description.importances, kind="stable")
        quartiles, modes, importances = {}, {}, {}
        for j in order[: check_integer("n_columns", n_columns, 1)].tolist():
            importances[names[j]] = float(description.importances[j])
            if description.is_category[j]:
                modes[names[j]] = description.modes(schema, j)
            else:
                quartiles[names[j]] = description.quartiles[:, j]
        return cls(quartiles, modes, importances, description.sizes).plot(ax)

    def _draw(self, ax: Any) -> None:
        across = min(_PANELS_ACROSS, len(self.importances))
        grid = self._split(-(-len(self.importances) // across), across)
        places = np.arange(len(self.sizes))
        colours = [COLOURS[k % len(COLOURS)] for k in places]
        ticks = [f"{k} (n={size:,.0f})" for k, size in enumerate(self.sizes)]
        self.axes_ = []
        for position, (name, importance) in enumerate(self.importances.items()):
            panel = ax.figure.add_subplot(grid[divmod(position, across)])
            if name in self.quartiles:
                low, median, high = self.quartiles[name].T
                panel.hlines(places, low, high, colors=colours, linewidth=3)
                panel.scatter(
                    median, places, c=colours, edgecolors="white", s=60, zorder=3
                )
            else:
                labels, shares = self.modes[name]
                panel.barh(places, shares, color=colours, alpha=0.4)
                for place, label in zip(places, labels, strict=True):
                    panel.text(
                        0.02, place, f"{label!s:.28}", va="center", fontsize="small"
                    )
                panel.set_xlim(0, 1)
                panel.xaxis.set_major_formatter("{x:.0%}")
            panel.set_title(f"{name} ({importance:.0%})", fontsize="medium")
            panel.set_ylim(len(places) - 0.5, -0.5)
            panel.set_yticks(places, [""] * len(places) if position % across else ticks)
            self.axes_.append(panel)
