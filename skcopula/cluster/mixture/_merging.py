"""Groups components into clusters."""

from __future__ import annotations

import numpy as np

from skcopula._utils.typing import Floats, Integers


def merge_components(
    posterior: Floats, weights: Floats, view: Floats, n_clusters: int | str
) -> Integers:
    """Merge the two clusters that overlap most, until few are left or all are apart."""
    clusters = np.arange(len(posterior))
    while clusters.max() + 1 > (1 if isinstance(n_clusters, str) else n_clusters):
        shares = (clusters == np.arange(clusters.max() + 1)[:, None]) @ posterior
        sizes = shares @ weights
        overlap = np.triu(
            (shares * weights) @ shares.T / np.minimum.outer(sizes, sizes), 1
        )
        if isinstance(n_clusters, str) and overlap.max() < 0.06:
            break
        first, second = divmod(int(overlap.argmax()), len(sizes))
        clusters = np.unique(
            np.where(clusters == second, first, clusters), return_inverse=True
        )[1]
    return clusters
