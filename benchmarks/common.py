"""Data, the peer and the printing that the benchmarks share."""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler


def data_folder(name: str) -> Path:
    """Return a folder of the real data, or stop with the reason."""
    if not os.environ.get("SKCOPULA_DATA"):
        sys.exit("This needs real data: set SKCOPULA_DATA (see docs/contributing.md).")
    return Path(os.environ["SKCOPULA_DATA"]) / name


def gaussian_mixture(n_components: int, seed: int) -> Pipeline:
    """Return the peer for rows: ten starts, on scaled columns."""
    peer = GaussianMixture(n_components, n_init=10, random_state=seed)
    return make_pipeline(StandardScaler(), peer)


def gaussian_clusters(
    n: int, dim: int = 10, n_clusters: int = 5
) -> tuple[np.ndarray, np.ndarray]:
    """Draw overlapping normal clusters, each with its own covariance."""
    rng = np.random.default_rng(0)
    labels, X = rng.integers(n_clusters, size=n), rng.normal(size=(n, dim))
    for label in range(n_clusters):
        mixing = np.eye(dim) + 0.3 * rng.normal(size=(dim, dim))
        X[labels == label] = X[labels == label] @ mixing + 1.5 * rng.normal(size=dim)
    return X, labels


def factor_clusters(
    dim: int, seed: int = 0, n: int = 2000, n_clusters: int = 5
) -> tuple[np.ndarray, np.ndarray]:
    """Draw noisy columns that load on five factors, in which the clusters overlap."""
    rng = np.random.default_rng(seed)
    labels, z = rng.integers(n_clusters, size=n), rng.normal(size=(n, 5))
    for label in range(n_clusters):
        mixing = np.eye(5) + 0.3 * rng.normal(size=(5, 5))
        z[labels == label] = z[labels == label] @ mixing + 1.3 * rng.normal(size=5)
    X = z @ rng.normal(size=(5, dim)) / np.sqrt(5)
    return X + rng.uniform(0.5, 2, dim) * rng.normal(size=X.shape), labels


def timed(
    work: Callable[..., Any], *args: Any, clock: Callable[[], float] = time.perf_counter
) -> tuple[Any, float]:
    """Return a result and the seconds it took, without the clutter of warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        start = clock()
        return work(*args), clock() - start


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> pd.DataFrame:
    """Print a Markdown table as its rows arrive, and return it."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    kept = []
    for row in rows:
        cells = (
            f"{c:.3f}" if isinstance(c, float | np.floating) else str(c) for c in row
        )
        print("| " + " | ".join(cells) + " |", flush=True)
        kept.append(row)
    return pd.DataFrame(kept, columns=header)
