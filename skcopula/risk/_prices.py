"""Warns of prices where returns are expected.

Costs are positive too, so a column counts as prices only if it is held long, or moves
like a random walk.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skcopula._data import fitted_labels, name_column
from skcopula._utils.fitted import unfrozen
from skcopula._utils.typing import Floats
from skcopula._utils.warnings import warn
from skcopula.risk._simulation import components_of, margins_of

# No asset gains over 50% in nine periods out of ten.
_LEVEL, _LARGEST_GAIN = 0.1, 0.5
_LEAST_AUTOCORRELATION = 0.9


def _warn(column: int, names: Sequence[Any] | None) -> None:
    warn(
        f"The values of {name_column(column, names)} look like prices, not returns: over "
        f"{1 - _LEVEL:.0%} of them exceed {_LARGEST_GAIN}, a gain of {_LARGEST_GAIN:.0%}. "
        "Use simple returns, such as prices.pct_change().dropna()."
    )


def warn_of_price_table(
    X: Floats, names: Sequence[Any] | None, exposures: Floats | None = None
) -> None:
    """Warn of the first column that looks like prices. Without exposures, all are long."""
    for j in np.flatnonzero(np.quantile(X, _LEVEL, axis=0) > _LARGEST_GAIN).tolist():
        x = X[:, j] - X[:, j].mean()
        is_persistent = x[1:] @ x[:-1] > _LEAST_AUTOCORRELATION * (x @ x)
        if exposures is None or exposures[j] > 0 or is_persistent:
            return _warn(j, names)
    return None


def warn_of_price_model(model: Any, exposures: Floats) -> None:
    """Warn if a model was fitted to what look like prices, in a column held long."""
    if not hasattr(unfrozen(model), "n_features_in_"):
        return None
    parts = [margins_of(part) for _, part in components_of(model)]
    for j in np.flatnonzero(exposures > 0).tolist():
        if all(margins[j].ppf(_LEVEL) > _LARGEST_GAIN for margins in parts):
            return _warn(j, fitted_labels(model))
    return None
