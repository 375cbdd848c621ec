"""The time of default mixtures on small, long and wide tables, as ratios within one run.

A ratio is our time over that of what it is set against, so above 1 is slower.
Name parts on the command line to run only those: tables, long, columns, growth, wide,
predict, jobs.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import (
    data_folder,
    factor_clusters,
    gaussian_clusters,
    gaussian_mixture,
    print_table,
    timed,
)
from labelled import KEEL, labelled_tables
from rows_real import as_numbers
from scale import memory
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PowerTransformer, StandardScaler, scale
from threadpoolctl import threadpool_limits

from skcopula import CopulaMixture, datasets

Row = list[Any]


def mixed_clusters(n: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the normal clusters with half their columns discrete, and 20% of cells missing."""
    X, labels = gaussian_clusters(n)
    table = pd.DataFrame(X).add_prefix("x")
    table["x5"] = np.digitize(X[:, 5], [0.0])
    table["x6"] = np.digitize(X[:, 6], [-2, -0.7, 0.7, 2])
    table["x7"] = np.digitize(X[:, 7], [-2, -0.7, 0.7, 2])
    table["x8"] = np.floor(np.exp(X[:, 8] / 2))
    table["x9"] = pd.Categorical.from_codes(np.digitize(X[:, 9], [-1, 1]), [*"abc"])
    return table.mask(np.random.default_rng(1).random(X.shape) < 0.2), labels


def skewed_clusters(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return five clusters whose components need copulas and margins of their own."""
    return datasets.make_copula_blobs(n, 10, n_clusters=5, random_state=0)


def customers(n: int, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return three to six unequal, overlapping clusters in ten columns of every type."""
    rng = np.random.default_rng(seed)
    count = rng.integers(3, 7)
    means, loadings = rng.normal(size=(count, 8)), 0.6 * rng.normal(size=(count, 8, 2))
    shares = rng.dirichlet(np.ones(5), size=(2, count)).cumsum(axis=2)
    labels = rng.choice(count, n, p=rng.dirichlet(np.full(count, 3)))
    z = means[labels].T + 0.8 * rng.normal(size=(8, n))
    z += np.einsum("njk,nk->jn", loadings[labels], rng.normal(size=(n, 2)))
    columns = [z[0], np.exp(z[1] / 2), np.rint(40 + 8 * z[2]), np.exp(z[3]).round(2)]
    columns += [
        np.digitize(z[4], [-1.5, -0.5, 0.5, 1.5]),
        rng.poisson(np.exp(z[5] / 2)),
    ]
    columns += [1.0 * (z[6] > 0), np.maximum(z[7], 0) ** 2]
    for own in shares:
        codes = (own[labels, :-1] < rng.random((n, 1))).sum(axis=1)
        columns.append(pd.Categorical.from_codes(codes, [*"abcde"]))
    table = pd.DataFrame(dict(zip("abcdefghij", columns, strict=True)))
    return table.mask(rng.random(table.shape) < 0.1), labels


def ours(X: Any, n_components: Any = 5, n_jobs: int | None = None) -> np.ndarray:
    """Return the labels of a default fit."""
    return CopulaMixture(n_components, n_jobs=n_jobs, random_state=0).fit_predict(X)


def race(
    name: str, first: Callable[[], Any], second: Callable[[], Any], rounds: int = 3
) -> Row:
    """Return the best times of two pieces of work that take turns, and their ratio."""
    times = [[timed(work)[1] for work in (first, second)] for _ in range(rounds)]
    own, other = np.min(times, axis=0)
    return [name, f"{own:.3g}", f"{other:.3g}", f"{own / other:.2f}"]


def tables() -> Iterator[Row]:
    """Yield every labelled table against ten starts of GaussianMixture, and the median."""
    ratios = []
    for group in ("continuous", "mixed", "everyday", *KEEL):
        for table in labelled_tables(group):
            peer = partial(
                gaussian_mixture(table.n_classes, 0).fit, as_numbers(table.X)
            )
            yield (
                row := race(
                    table.name, partial(ours, table.X, table.n_classes), peer, 2
                )
            )
            ratios.append(float(row[-1]))
    yield [f"the median of {len(ratios)} tables", "", "", np.median(ratios)]


def long() -> Iterator[Row]:
    """Yield fits of 200,000 × 10. The peer's time depends on its seed, so five count."""
    X, labels = gaussian_clusters(200_000)
    peers = [GaussianMixture(5, random_state=seed) for seed in range(5)]
    own = [CopulaMixture(5, random_state=seed) for seed in range(5)]
    yield race(
        "five fits of 200,000 × 10, against GaussianMixture()",
        lambda: [model.fit(X) for model in own],
        lambda: [model.fit(X) for model in peers],
    )
    indices = [
        np.mean([adjusted_rand_score(labels, model.predict(X)) for model in models])
        for models in (own, peers)
    ]
    yield ["their mean index", *indices, ""]
    ten_starts = GaussianMixture(5, n_init=10, random_state=0)
    yield race("one, against ten starts", partial(ours, X), partial(ten_starts.fit, X))
    mixed = mixed_clusters(len(X))[0]
    for name, numbers in [("the normal table", X), ("its own", as_numbers(mixed))]:
        peer = partial(peers[0].fit, numbers)
        yield race(f"mixed, against one start on {name}", partial(ours, mixed), peer, 2)
    X, labels = skewed_clusters(len(X))
    yield race("skewed, against one start", partial(ours, X), partial(peers[0].fit, X))
    transformed = make_pipeline(PowerTransformer(), ten_starts).fit_predict
    found = [
        timed(method, X)[0] for method in (ours, peers[0].fit_predict, transformed)
    ]
    yield [
        "their index, and that of ten starts after a power transform",
        *(adjusted_rand_score(labels, own) for own in found),
    ]


def columns() -> Iterator[Row]:
    """Yield fits of 2,000 rows of ratings or numbers, against half of their columns."""
    for kind, widths in [("ratings", (20, 30, 40)), ("numbers", (50, 64))]:
        for width in widths:
            X = factor_clusters(width)[0]
            if kind == "ratings":
                X = np.digitize(scale(X), [-1.2, -0.4, 0.4, 1.2])
            fits = partial(ours, X), partial(ours, X[:, : width // 2])
            yield race(f"{width} {kind}, against half of them", *fits, rounds=2)


def growth() -> Iterator[Row]:
    """Yield the mean time and index of eight mixed tables, and the first one's memory."""
    drawn, last = [customers(500_000, seed) for seed in range(8)], None
    for n in (5000, 50_000, 500_000):
        fits = [partial(ours, X[:n], y.max() + 1) for X, y in drawn]
        found, seconds = zip(*map(timed, fits), strict=True)
        indices = [
            adjusted_rand_score(y[:n], own)
            for (_, y), own in zip(drawn, found, strict=True)
        ]
        now = np.mean(seconds), np.mean(indices), memory(fits[0])[0] / 1e6
        for name, own, other in zip(
            ("seconds", "index", "MB"), now, last or now, strict=True
        ):
            yield [f"{n:,} rows against a tenth, {name}", own, other, own / other]
        yield ["each table's index", " ".join(map("{:.2f}".format, indices)), "", ""]
        last = now


def wide() -> Iterator[Row]:
    """Yield fits of 2,000 × 500, against PCA and GaussianMixture, and against 50 columns."""
    reduced = make_pipeline(
        StandardScaler(),
        PCA(20, random_state=0),
        gaussian_mixture(5, 0)[-1],
    ).fit_predict
    tables = [factor_clusters(500, seed) for seed in range(5)]
    X, narrow = tables[0][0], factor_clusters(50)[0]
    yield race("2,000 × 500, against PCA", partial(ours, X), partial(reduced, X))
    indices = [
        np.mean([adjusted_rand_score(y, timed(method, X)[0]) for X, y in tables])
        for method in (ours, reduced)
    ]
    yield ["their mean index on five tables", *indices, ""]
    yield race("500 columns, against 50", partial(ours, X), partial(ours, narrow))


def predict() -> Iterator[Row]:
    """Yield 1,000 predictions of one row, against GaussianMixture's of one-hot columns."""
    tables = {
        "pooled": gaussian_clusters(5000)[0],
        "with families of their own": datasets.make_copula_blobs(
            5000, 5, random_state=0
        )[0],
        "mixed frame": mixed_clusters(5000)[0].dropna(),
    }
    for name, X in tables.items():
        numbers = pd.get_dummies(X) if isinstance(X, pd.DataFrame) else X
        calls = [
            partial(timed(model.fit, rows)[0].predict, rows[:1])
            for model, rows in [
                (CopulaMixture(5, random_state=0), X),
                (GaussianMixture(5, random_state=0), numbers),
            ]
        ]
        repeated = (lambda call=call: [call() for _ in range(1000)] for call in calls)
        yield race(f"1,000 predictions of one row, {name}", *repeated)


def jobs() -> Iterator[Row]:
    """Yield fits with two workers, which have been started, against one."""
    credit = pd.read_csv(data_folder("tables") / "credit_data.csv")
    for name, X, counts in [
        ("credit_data", credit, range(1, 9)),
        ("credit_data", credit, "auto"),
        ("mixed, 5,000 rows", mixed_clusters(5000)[0], range(1, 9)),
        ("normal, 20,000 rows", gaussian_clusters(20_000)[0], range(1, 9)),
        ("mixed, 200,000 rows", mixed_clusters(200_000)[0], 5),
    ]:
        fits = (partial(ours, X, counts, n_jobs) for n_jobs in (2, 1))
        yield race(
            f"n_jobs=2 against 1, {name}, n_components={counts}", *fits, rounds=2
        )


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (tables, long, columns, growth, wide, predict, jobs)
    }
    with threadpool_limits(1):
        print_table(
            ["Work", "Seconds", "Against", "Ratio"],
            (row for name in sys.argv[1:] or parts for row in parts[name]()),
        )
