"""The time of the imputer and the synthesizer on mixed tables, with their quality.

A ratio is our processor time over the peer's, so above 1 is slower.
Usage: python benchmarks/predictor_speed.py [imputer] [synthesizer]
"""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from common import data_folder, print_table
from halves import cpu_timed, print_halves
from imputation import relative_error
from labelled import labelled_tables
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from synthetic import auc, by_skcopula
from tree_peers import by_forests, by_sequential_trees

from skcopula import CopulaImputer

HIDDEN_SHARE = 0.15
BUSINESS = ["ames", "churn", "credit_data", "diamonds", "gapminder", "mpg", "weather"]


def mixed_tables(most_rows: int) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Yield the name, the half and the shuffled rows of the labelled and business tables."""
    tables = [(table.name, table.half, table.X) for table in labelled_tables("mixed")]
    for k, name in enumerate(BUSINESS):
        X = pd.read_csv(data_folder("tables") / f"{name}.csv")
        tables.append((name, ("development", "held-out")[k % 2], X))
    for name, half, X in tables:
        X = X.sample(min(len(X), most_rows), random_state=0)
        yield name, half, X.reset_index(drop=True)


def least_time(work: Callable[[Any], Any], row: Any) -> float:
    """Return the best of five times."""
    return min(cpu_timed(work, row)[1] for _ in range(5))


def imputer() -> Iterator[list[Any]]:
    """Yield the errors, and the ratios for ``fit_transform`` and for one new row."""
    for name, half, truth in mixed_tables(1000):
        X = truth.mask(np.random.default_rng(0).random(truth.shape) < HIDDEN_SHARE)
        ours = CopulaImputer(random_state=0).set_output(transform="pandas")
        runs = [cpu_timed(method, X) for method in (ours.fit_transform, by_forests)]
        errors = [relative_error(truth, X, filled) for filled, _ in runs]
        # The peer has no categories, so it gets their codes.
        codes = X.apply(
            lambda x: x if x.dtype.kind in "if" else x.astype("category").cat.codes
        )
        codes = codes.mask(X.isna())
        peer = cpu_timed(IterativeImputer(random_state=0).fit, codes)[0]
        # The row with the median number of gaps, among those that have any.
        gaps = X.isna().sum(axis=1)
        row = gaps[gaps > 0].sort_values(kind="stable").index[[(gaps > 0).sum() // 2]]
        own, other = (
            least_time(ours.transform, X.loc[row]),
            least_time(peer.transform, codes.loc[row]),
        )
        yield [
            name,
            half,
            *errors,
            runs[0][1],
            runs[0][1] / runs[1][1],
            own,
            own / other,
        ]


def synthesizer() -> Iterator[list[Any]]:
    """Yield the AUC of a detector of synthetic rows, and the ratio for a fit and a draw."""
    for name, half, X in mixed_tables(10_000):
        train, held = X.iloc[::2], X.iloc[1::2]
        runs = [
            cpu_timed(method, train) for method in (by_skcopula, by_sequential_trees)
        ]
        areas = [auc(held, rows) for rows, _ in runs]
        yield [name, half, *areas, runs[0][1], runs[0][1] / runs[1][1]]


if __name__ == "__main__":
    parts = {
        "imputer": (
            imputer,
            ["error", "forest's", "seconds", "ratio", "one row", "its ratio"],
        ),
        "synthesizer": (synthesizer, ["AUC", "trees'", "seconds", "ratio"]),
    }
    for part in sys.argv[1:] or parts:
        rows, header = parts[part]
        results = print_table([part, "half", *header], rows())
        print_halves(results)
        for name, ratios in results.filter(like="ratio").items():
            print(f"{name}: median {ratios.median():.2f}, largest {ratios.max():.2f}")
