"""The number of clusters: the cut of a tree at which modularity is highest.

Modularity is the weight of the links inside clusters, minus γ times the weight that the
columns' total links predict there (Reichardt and Bornholdt, 2006).
"""

import numpy as np
from scipy import linalg, special

from skcopula._utils.typing import Floats
from skcopula.cluster.agglomeration._tree import spectral_similarity

# In units of 1/√n: what sampling noise adds to a similarity, and what a merge must gain.
_NOISE, _LEAST_GAIN = 2.5, 0.5
# Resolutions γ below one keep columns that are all equally alike in one cluster.
_LEAST_RESOLUTION, _ONE_FACTOR_RESOLUTION = 0.8, 0.5
# Similarities are not linear in correlations, so one factor can leave this much of them.
_LARGEST_MISFIT = 0.05


def _has_several_factors(similarity: Floats, n_rows: float) -> bool:
    """Tell whether one common factor leaves an eigenvalue above those of noise."""
    residuals, p = similarity.copy(), len(similarity)
    np.fill_diagonal(residuals, 0.0)
    # Least squares for the loadings, without the diagonal.
    loadings = np.sqrt(residuals.max(axis=1))
    for _ in range(30):
        others = np.maximum(loadings @ loadings - loadings**2, 1e-12)
        loadings = np.sqrt(loadings * (residuals @ loadings) / others)
    residuals -= np.outer(loadings, loadings)
    np.fill_diagonal(residuals, 0.0)
    (value,) = linalg.eigvalsh(residuals, subset_by_index=(p - 1, p - 1))
    # The edge of the Marchenko–Pastur law, for the variance that the factor leaves.
    edge = ((1 + np.sqrt(p / n_rows)) ** 2 - 1) * np.mean(1 - loadings**2)
    return bool(value > edge and residuals.max() > _LARGEST_MISFIT)


def _weights_inside(tree: Floats, links: Floats) -> Floats:
    """Return the links inside clusters after 0, 1, … merges, and their expected weight."""
    degrees = links.sum(axis=1)
    total, sums = max(degrees.sum(), 1e-300), degrees.tolist()
    members, gains = [[column] for column in range(len(links))], [(0.0, 0.0)]
    for left, right in tree[:, :2].astype(int):
        between = links[np.ix_(members[left], members[right])].sum()
        gains.append((between, sums[left] * sums[right] / total))
        members.append(members[left] + members[right])
        sums.append(sums[left] + sums[right])
    return np.cumsum(gains, axis=0).T


def _likeliest_resolution(inside: Floats, expected: Floats) -> float:
    """Return the γ at which modularity is the likelihood of a planted partition.

    It is the logarithmic mean of the rates of links inside and between clusters (Newman,
    2016), here at the likeliest cut.
    """
    observed = np.array([inside, inside[-1] - inside])
    predicted = np.maximum([expected, expected[-1] - expected], 1e-12)
    loglik = special.rel_entr(observed, predicted).sum(axis=0)
    within, between = (observed / predicted)[:, np.argmax(loglik * (inside > expected))]
    if not within > between > 0:
        return _LEAST_RESOLUTION
    return max((within - between) / np.log(within / between), _LEAST_RESOLUTION)


def count_by_modularity(tree: Floats, similarity: Floats, n_rows: float) -> int:
    """Return the number of clusters at which modularity is highest.

    Sampling noise is subtracted first, so unrelated columns stay apart. A common factor
    would hide groups, so if there is more than that, links are measured without it.
    """
    links = np.maximum(similarity - _NOISE / np.sqrt(n_rows), 0.0)
    np.fill_diagonal(links, 0.0)
    if has_groups := _has_several_factors(similarity, n_rows):
        links = spectral_similarity(similarity, n_rows).clip(0.0, 4 * links)
    inside, expected = _weights_inside(tree, links)
    resolution = (
        _likeliest_resolution(inside, expected)
        if has_groups
        else _ONE_FACTOR_RESOLUTION
    )
    penalties = _LEAST_GAIN / np.sqrt(n_rows) * np.arange(len(links))
    return len(links) - int(np.argmax(inside - resolution * expected - penalties))
