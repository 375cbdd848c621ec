"""Groups components into clusters."""

from __future__ import annotations

import numpy as np

from skcopula._utils.typing import Floats, Integers


def merge_components(
    posterior: Floats, weights: Floats, view: Floats, n_clusters: int | str
) -> Integers:
    merge_components.last = posterior, weights, view
    return np.arange(len(posterior))
