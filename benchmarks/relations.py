"""Whether columns that repeat one another take the clusters, and how well they are found.

Usage: python benchmarks/relations.py [blobs] [appended] [false] [speed] [synthetic]
[categories]
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from common import data_folder, print_table, timed
from halves import cpu_timed, print_halves
from imputation import is_category, relative_error
from labelled import labelled_tables
from scipy import stats
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score
from tree_peers import by_forests

from skcopula import CopulaImputer, CopulaMixture, CopulaSynthesizer
from skcopula._data.dataset import read_table
from skcopula._relations import Relations, find_relations

MOST_ROWS = 3000


def redundant_pairs(n: int, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Return pairs of unrelated columns, of which the second repeats the first."""
    city, age, plan = (
        rng.integers(12, size=n),
        rng.uniform(18, 80, n),
        rng.random(n) < 0.4,
    )
    columns: dict[str, dict[str, Any]] = {
        "city and region": {
            "city": [f"city {k}" for k in city],
            "region": [f"region {k // 4}" for k in city],
        },
        "age and band": {
            "years": age,
            "band": np.array(["young", "middle", "old"])[np.digitize(age, [40, 60])],
        },
        "plan and messages": {
            "plan": np.where(plan, "yes", "no"),
            "messages": plan * rng.poisson(30, n),
        },
    }
    return {name: pd.DataFrame(pair) for name, pair in columns.items()}


def cluster(X: pd.DataFrame, count: int, **options: Any) -> np.ndarray:
    """Return the labels of a default mixture."""
    return timed(CopulaMixture(count, random_state=0, **options).fit_predict, X)[0]


def blobs() -> Iterator[list[Any]]:
    """Yield the index of three blobs beside each pair, as it is and with damaged cells."""
    X, y = make_blobs(1500, centers=[[0, 0], [5, 0], [0, 5]], random_state=0)
    X, rng = pd.DataFrame(X, columns=["x", "y"]), np.random.default_rng(0)
    yield ["none", *[adjusted_rand_score(y, cluster(X, 3))] * 3]
    for name, pair in redundant_pairs(len(X), rng).items():
        wrong = pair.mask(rng.random(pair.shape) < 0.01, pair.apply(rng.permutation))
        damaged = wrong.mask(rng.random(pair.shape) < 0.1)
        fits = [cluster(X.join(pair), 3, relations=None), cluster(X.join(pair), 3)]
        fits.append(cluster(X.join(damaged), 3))
        yield [name, *(adjusted_rand_score(y, labels) for labels in fits)]


def appended(group: str) -> Iterator[list[Any]]:
    """Yield each table's index with a city and an age, and with their region and band too."""
    for table in labelled_tables(group):
        rng = np.random.default_rng(0)
        rows = rng.permutation(len(table.y))[:MOST_ROWS]
        X, y = table.X.iloc[rows].reset_index(drop=True), table.y[rows]
        place, age, _ = redundant_pairs(len(X), rng).values()
        X = pd.concat([X.add_prefix("own "), place, age], axis=1)
        fits = [cluster(X.drop(columns=["region", "band"]), table.n_classes)]
        fits += [cluster(X, table.n_classes, relations=r) for r in ("auto", None)]
        scores = (adjusted_rand_score(y[y >= 0], labels[y >= 0]) for labels in fits)
        yield [table.name, table.half, *scores]


def unrelated_table(n: int, dim: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return clustered, correlated columns of all types, of which none determines another."""
    centres = rng.normal(scale=rng.choice([0, 1, 2]), size=(3, dim))
    loadings = rng.normal(scale=rng.choice([0, 0.7, 1.5]), size=(2, dim))
    z = centres[rng.integers(3, size=n)] + rng.normal(size=(n, 2)) @ loadings
    z = stats.zscore(z + rng.normal(size=(n, dim)))
    kinds = [
        lambda x: x,
        lambda x: np.exp(x + rng.uniform(0, 5)).round(2),
        lambda x: (50 + 10 * x).round(),
        lambda x: np.maximum(x - rng.normal(), 0).round(2),
        lambda x: rng.poisson(np.exp(x / 2 + rng.normal())),
        lambda x: np.digitize(x, [-1.2, -0.4, 0.4, 1.2]) + 1,
        lambda x: np.where(x > rng.uniform(0, 2), "yes", "no"),
        lambda x: np.char.add("k", np.digitize(x, [-1, 0, 0.5]).astype(str)),
        lambda x: np.char.add(
            "k", rng.zipf(1.5, n).clip(max=np.clip(n // 8, 2, 900)).astype(str)
        ),
    ]
    table = pd.DataFrame(
        {j: kinds[rng.integers(len(kinds))](x) for j, x in enumerate(z.T)}
    )
    return table.mask(rng.random(table.shape) < rng.choice([0, 0.1]))


def search(X: pd.DataFrame) -> tuple[Relations, float]:
    """Return a table's relations, and the seconds that the search took."""
    data = timed(lambda: read_table(X, column_types="auto", missing=True))[0]
    return cpu_timed(find_relations, data, np.ones(X.shape[1], bool))


def false_relations() -> list[Any]:
    """Return the number of tables, and of those in which a relation is found."""
    sizes = np.geomspace(30, 5000, 200).astype(int)
    generators = map(np.random.default_rng, range(200))
    tables = (
        unrelated_table(n, r.integers(3, 25), r)
        for n, r in zip(sizes, generators, strict=True)
    )
    return [len(sizes), sum(bool(search(X)[0]) for X in tables)]


def speed() -> list[Any]:
    """Return the seconds of the search and of a whole fit, on 100,000 × 50."""
    rng = np.random.default_rng(0)
    X = pd.concat(
        [
            unrelated_table(10**5, 44, rng).rename(columns=str),
            *redundant_pairs(10**5, rng).values(),
        ],
        axis=1,
    )
    return [search(X)[1], cpu_timed(CopulaMixture(3, random_state=0).fit, X)[1]]


def synthetic() -> Iterator[list[Any]]:
    """Yield the shares of real and of synthetic rows that break any relation of a table."""
    for name in ("mpg", "gapminder", "churn", "ames"):
        X = pd.read_csv(data_folder("tables") / f"{name}.csv")
        fitted = timed(CopulaSynthesizer(random_state=0).fit, X)[0]
        shares = []
        for table in (X, fitted.sample(5000)):
            data = timed(
                lambda t=table, s=fitted._schema: read_table(t, fitted=s, missing=True)
            )[0]
            shares.append(
                fitted._relations.broken_cells(data.recorded_values())
                .any(axis=1)
                .mean()
            )
        yield [name, len(fitted.relations_), *shares]


def makers() -> list[Any]:
    """Return the share of hidden makers that are filled wrongly."""
    X, errors = pd.read_csv(data_folder("tables") / "mpg.csv"), []
    for seed in range(5):
        is_hidden = np.random.default_rng(seed).random(len(X)) < 0.2
        table = X.assign(manufacturer=X["manufacturer"].mask(is_hidden))
        filled = timed(CopulaImputer(random_state=0).fit_transform, table)[0]
        errors.append((filled != X)["manufacturer"][is_hidden].mean())
    return [np.mean(errors)]


def categories() -> Iterator[list[Any]]:
    """Yield the errors of categories over the mode's, with 15% of the cells hidden."""
    for table in labelled_tables("mixed"):
        truth = table.X.sample(min(len(table.X), 1000), random_state=0).reset_index(
            drop=True
        )
        X = truth.mask(np.random.default_rng(0).random(truth.shape) < 0.15)
        if names := [name for name, x in X.items() if is_category(x)]:
            ours = (
                CopulaImputer(random_state=0)
                .set_output(transform="pandas")
                .fit_transform
            )
            runs = [cpu_timed(method, X) for method in (ours, by_forests)]
            errors = [relative_error(truth, X[names], filled) for filled, _ in runs]
            yield [table.name, table.half, *errors, runs[0][1] / runs[1][1]]


if __name__ == "__main__":
    parts = sys.argv[1:] or [
        "blobs",
        "appended",
        "false",
        "speed",
        "synthetic",
        "categories",
    ]
    if "blobs" in parts:
        print_table(["pair", "relations=None", "default", "damaged"], blobs())
    for group in ("continuous", "mixed") * ("appended" in parts):
        header = [group, "half", "city and age", "all four", "relations=None"]
        print_halves(print_table(header, appended(group)))
    if "false" in parts:
        print_table(["tables", "with a false relation"], [false_relations()])
    if "speed" in parts:
        print_table(["seconds of the search", "of the fit"], [speed()])
    if "synthetic" in parts:
        print_table(["table", "relations", "real rows", "synthetic rows"], synthetic())
        print_table(["wrong makers"], [makers()])
    if "categories" in parts:
        header = ["table", "half", "skcopula", "iterated forest", "ratio of times"]
        print_halves(print_table(header, categories()))
