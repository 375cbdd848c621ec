"""Curves of equal return period, on the scale of the data."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from skcopula._data import fitted_labels, read_rows_of
from skcopula._numerics.logspace import log_or_minus_inf
from skcopula._numerics.solvers import invert_increasing
from skcopula._utils.arguments import check_option
from skcopula._utils.typing import Floats, Integers, Table
from skcopula.plot._axis import AxisScale
from skcopula.plot._canvas import COLOURS, GREY, Curve, Display, dot_style
from skcopula.plot._pair import labels_of, locate_pair
from skcopula.risk._return_periods import KINDS, Exceedances, check_interval
from skcopula.risk._simulation import n_columns_of

_N_RAYS = 301
_STYLES = {"and": ("AND", "-"), "or": ("OR", "--"), "kendall": ("Kendall", "-.")}


def _check_periods(periods: Any, interval: float) -> Floats:
    values = np.atleast_1d(periods)
    is_numeric = values.dtype.kind in "iuf" and values.ndim == 1 and len(values) > 0
    if not (is_numeric and np.all((values > interval) & (values <= 1e9 * interval))):
        raise ValueError(
            f"periods must hold numbers above interval={interval:g}, and at most 1e9 "
            f"times as long; got {periods!r}."
        )
    return values.astype(float)


def _kendall_tails(events: Exceedances, chances: Floats) -> Floats:
    """Return the values of 1 − F whose level curves are passed with these chances."""

    def log_chance(log_tail: Floats, _: Integers) -> Floats:
        return log_or_minus_inf(events.beyond_level(np.exp(log_tail)))

    logs = np.log(chances)
    return np.exp(invert_increasing(log_chance, logs, logs, 0.0, 1e-8))


def _level_curve(
    probability: Callable[[Floats], Floats],
    chance: float,
    scales: list[AxisScale],
    limits: Floats,
) -> Curve:
    """Solve along rays from the lower left corner, on which every event grows rarer."""
    low, high = np.transpose(
        [s.positions(x) for s, x in zip(scales, limits, strict=True)]
    )
    turn = np.linspace(0, 2, _N_RAYS)
    rays = (high - low) * np.minimum(np.column_stack([turn, 2 - turn]), 1.0)

    def points(reach: Floats, rows: Integers) -> Floats:
        places = (low + reach[:, None] * rays[rows]).T
        return np.column_stack(
            [s.values(x) for s, x in zip(scales, places, strict=True)]
        )

    def rarity(reach: Floats, rows: Integers) -> Floats:
        return -log_or_minus_inf(probability(points(reach, rows)))

    targets = np.full(_N_RAYS, -np.log(chance))
    reach = invert_increasing(rarity, targets, 0.0, 1.0, 1e-8)
    rows = np.flatnonzero((reach > 0) & (reach < 1))
    x, y = points(reach[rows], rows).T
    return x, y


class ReturnPeriodDisplay(Display):
    """Curves on which the return period of two columns is constant.

    Attributes
    ----------
    curves : dict
        The x and the y of each curve, by its ``(kind, period)``.
    points : ndarray of shape (n_samples, 2) or None
        The data drawn under them.

    References
    ----------
    Salvadori, G., De Michele, C. and Durante, F. (2011). On the return period and design
    in a multivariate framework. Hydrology and Earth System Sciences, 15, 3293–3305.
    """

    _size = (6.4, 4.4)

    def __init__(
        self,
        curves: Mapping[tuple[str, float], Curve],
        points: Floats | None,
        labels: list[str],
    ) -> None:
        self.curves, self.points, self.labels = dict(curves), points, labels
        self._scales = [AxisScale()] * 2

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Table = None,
        *,
        periods: Any = (10, 100, 1000),
        kind: Any = "and",
        columns: Any = (0, 1),
        interval: float = 1.0,
        ax: Any = None,
    ) -> ReturnPeriodDisplay:
        """Draw a curve for each return period, of one kind or several.

        Parameters
        ----------
        estimator : JointDistribution, CopulaMixture or copula
            Fitted, or with all its parameters given.
        X : array-like of shape (n_samples, n_features), optional
            Data to draw under the curves.
        periods : float or array-like, default=(10, 100, 1000)
            The return periods, in the unit of ``interval``.
        kind : {"and", "or", "kendall"} or a list of them, default="and"
            As for :func:`skcopula.risk.return_period`.
        columns : pair of int or str, default=(0, 1)
            The two columns, by position or name.
        interval : float, default=1.0
            The mean time between rows.
        ax : matplotlib axes, optional
            By default a new figure.

        Returns
        -------
        ReturnPeriodDisplay
        """
        kinds = kind if isinstance(kind, list | tuple) and kind else [kind]
        for name in kinds:
            check_option("kind", name, KINDS)
        periods = _check_periods(periods, check_interval(interval))
        chances, n_columns = interval / periods, n_columns_of(estimator)
        data = None if X is None else read_rows_of(estimator, X)
        if data and data.schema.n_columns != n_columns:
            raise ValueError(
                f"X has {data.schema.n_columns} columns, but the model has {n_columns}."
            )
        names = fitted_labels(estimator) or (data.labels if data else None)
        pair, points = locate_pair(columns, n_columns, names), None
        events = Exceedances.of(estimator, pair.tolist())
        # An OR curve is near its asymptotes where either tail is a tenth of the chance.
        tails = [*np.linspace(0.995, 0.005, 41), chances.min() / 10]
        shown = np.array([[events.quantile(j, p) for p in tails] for j in (0, 1)])
        if data:
            cells = data.cells[:, pair]
            points = cells.lower[cells.exact_cells.all(axis=1)]
            shown = np.hstack([shown, points.T])
        scales = [AxisScale.of(x) for x in shown]
        limits = np.column_stack([shown.min(axis=1), shown.max(axis=1)])
        curves = {}
        for name in kinds:
            levels = _kendall_tails(events, chances) if name == "kendall" else chances
            event = events.all_above if name == "and" else events.any_above
            for period, level in zip(periods.tolist(), levels, strict=True):
                curves[name, period] = _level_curve(event, level, scales, limits)
        display = cls(curves, points, [labels_of(names, n_columns)[j] for j in pair])
        display._scales = scales
        return display.plot(ax)

    def _draw(self, ax: Any) -> None:
        for scale, axis in zip(self._scales, "xy", strict=True):
            scale.apply(ax, axis)
        if self.points is not None:
            ax.scatter(*self.points.T, color=GREY, **dot_style(len(self.points)))
        periods = sorted({period for _, period in self.curves})
        for (kind, period), curve in self.curves.items():
            name, line = _STYLES[kind]
            colour = COLOURS[periods.index(period) % len(COLOURS)]
            ax.plot(
                *curve, color=colour, linestyle=line, label=f"{name} {period:,.10g}"
            )
        ax.set(xlabel=self.labels[0], ylabel=self.labels[1])
        ax.legend(
            title="return period",
            fontsize="small",
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
