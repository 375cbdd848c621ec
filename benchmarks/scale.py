"""How time and memory grow with the rows, and how a stream compares with a batch.

Working memory is the peak that NumPy allocates during a call, less what the call leaves
behind (the result or the fitted model), as a multiple of the input's size. Name parts on
the command line to run only those: rows, columns, stream.
"""

import sys
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from common import gaussian_clusters, print_table, timed
from sklearn.base import clone
from threadpoolctl import threadpool_limits

import skcopula as sk

SIZES = (100_000, 1_000_000)


def memory(work: Callable[[], Any]) -> tuple[float, float]:
    """Return the bytes that some work holds at its peak, and that its result keeps."""
    tracemalloc.start()
    result = timed(work)[0]
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del result
    return peak, kept


def growth(
    name: str, work: Callable[[np.ndarray], Any], tables: list[np.ndarray]
) -> list[str]:
    """Return the row of one piece of work on a small and a large table."""
    best = [np.inf, np.inf]
    for _ in range(5):
        best = [
            min(old, timed(work, X)[1]) for old, X in zip(best, tables, strict=True)
        ]
        if best[1] > 3:
            break
    (peak, kept), size = memory(partial(work, tables[1])), tables[1].nbytes
    return [
        name,
        f"{best[1]:.2f}",
        f"{best[1] / best[0]:.1f}",
        f"{(peak - kept) / size:.1f}",
        f"{kept / size:.1f}",
    ]


def fit_and_score(
    name: str, model: Any, tables: list[np.ndarray]
) -> Iterator[list[str]]:
    """Yield the rows of a model's fit and of its scores."""
    yield growth(f"fit {name}", lambda X: clone(model).fit(X), tables)
    if hasattr(model, "score_samples"):
        fitted = {len(X): timed(clone(model).fit, X)[0] for X in tables}
        yield growth(f"score {name}", lambda X: fitted[len(X)].score_samples(X), tables)


def rows() -> Iterator[list[str]]:
    """Yield the growth of fits and scores from 100,000 rows to 1,000,000."""
    for truth, dim in [
        (sk.GumbelCopula(2), 2),
        (sk.StudentCopula(0.5, 5), 2),
        (sk.GaussianCopula(0.5), 10),
    ]:
        tables = [truth.set_params(dim=dim).rvs(n, random_state=0) for n in SIZES]
        for margins in ("uniform", "empirical"):
            name = f"{type(truth).__name__}, {margins}, d={dim}"
            yield from fit_and_score(name, type(truth)(margins=margins), tables)
    tables = [gaussian_clusters(n)[0] for n in SIZES]
    yield growth("for scale: numpy.sort, d=10", partial(np.sort, axis=0), tables)
    yield from fit_and_score(
        "JointDistribution, normal, d=10", sk.JointDistribution(margins="norm"), tables
    )
    yield from fit_and_score(
        "CopulaAgglomeration, d=10", sk.CopulaAgglomeration(3), tables
    )


def columns() -> None:
    """Print the cost of clustering 5,000 columns of 2,000 rows."""
    X, _ = sk.datasets.make_variable_groups(2000, [100] * 50, tau=0.3, random_state=0)
    (peak, _), seconds = timed(memory, partial(sk.CopulaAgglomeration(50).fit, X))
    print(
        f"\n5,000 columns of 2,000 rows: {seconds:.0f} s, peak {(peak + X.nbytes) / 1e9:.2f} GB"
    )


def stream() -> Iterator[list[str]]:
    """Yield how far chunks of 10,000 rows fall short of one fit to 400,000."""
    normal, labels = gaussian_clusters(400_000)
    blobs = sk.datasets.make_copula_blobs(400_000, 3, random_state=0)[0]
    for name, X, n_clusters in [
        ("normal, d=10, K=5", normal, 5),
        ("the same, sorted by cluster", normal[labels.argsort(kind="stable")], 5),
        ("copula blobs, d=3, K=3", blobs, 3),
    ]:
        batch, online = (sk.CopulaMixture(n_clusters, random_state=0) for _ in range(2))
        batch_seconds = timed(batch.fit, X)[1]
        seconds = sum(timed(online.partial_fit, chunk)[1] for chunk in np.split(X, 40))
        yield [
            name,
            f"{batch.score(X) - online.score(X):.4f}",
            f"{seconds:.0f}",
            f"{batch_seconds:.0f}",
        ]


if __name__ == "__main__":
    parts = sys.argv[1:] or ["rows", "columns", "stream"]
    with threadpool_limits(1):
        if "rows" in parts:
            print_table(
                ["Work", "Seconds at 1,000,000", "Growth", "Working memory", "Kept"],
                rows(),
            )
        if "stream" in parts:
            print_table(
                ["Stream", "Shortfall, nats a row", "Seconds", "Seconds of one fit"],
                stream(),
            )
    if "columns" in parts:
        columns()
