"""Errors and intervals of imputed cells, beside scikit-learn's imputers.

Usage: python benchmarks/imputation.py [continuous] [mixed] [pooling]
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import print_table
from halves import cpu_timed, print_halves
from labelled import labelled_tables
from scipy import stats
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

from skcopula import CopulaImputer

MOST_ROWS, HIDDEN_SHARE = 2000, 0.2
PEERS = {
    "KNN": KNNImputer(),
    "iterative": IterativeImputer(random_state=0),
    "trees": IterativeImputer(
        ExtraTreesRegressor(50, random_state=0), max_iter=5, random_state=0
    ),
}


def hide_cells(X: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return at most MOST_ROWS rows, and the same with cells hidden completely at random."""
    X = X.sample(min(len(X), MOST_ROWS), random_state=0).reset_index(drop=True)
    return X, X.mask(np.random.default_rng(0).random(X.shape) < HIDDEN_SHARE)


def is_category(column: pd.Series) -> bool:
    """Tell whether errors in a column are counted, not measured."""
    return not pd.api.types.is_numeric_dtype(column) or column.nunique() <= 2


def by_peer(imputer: Any, X: pd.DataFrame) -> pd.DataFrame:
    """Impute standardised numbers and one-hot categories; take the likeliest category."""
    blocks = {}
    for name, x in X.items():
        if is_category(x):
            block = pd.get_dummies(x, dtype=float)
            block[x.isna()] = np.nan
            blocks[name] = block.iloc[:, -1:] if block.shape[1] == 2 else block
        else:
            blocks[name] = ((x - x.mean()) / x.std()).to_frame()
    filled = clone(imputer).fit_transform(np.hstack(list(blocks.values())))
    ends, result = np.cumsum([block.shape[1] for block in blocks.values()]), {}
    for (name, x), part in zip(X.items(), np.hsplit(filled, ends[:-1]), strict=True):
        if is_category(x):
            levels = np.array(sorted(x.dropna().unique()), dtype=object)
            shares = np.c_[1 - part, part] if len(levels) == 2 else part
            result[name] = levels[shares.argmax(axis=1)]
        else:
            values = part[:, 0] * x.std() + x.mean()
            result[name] = values if (x.dropna() % 1).any() else values.round()
    return pd.DataFrame(result)


def relative_error(truth: pd.DataFrame, X: pd.DataFrame, filled: pd.DataFrame) -> float:
    """Return the mean over columns of the error, divided by the median's or the mode's."""
    ratios = []
    for name, x in X.items():
        hidden = x.isna() & truth[name].notna()
        true, guess = truth[name][hidden], filled[name][hidden]
        if is_category(x):
            own, plain = (guess != true).sum(), (true != x.mode()[0]).sum()
        else:
            own, plain = abs(guess - true).sum(), abs(true - x.median()).sum()
        if plain:
            ratios.append(own / plain)
    return float(np.mean(ratios))


def coverage(imputer: Any, truth: pd.DataFrame, X: pd.DataFrame) -> float:
    """Return the share of hidden continuous cells inside their 90% intervals."""
    names = [k for k, kind in imputer.column_types_.items() if kind == "continuous"]
    if not names:
        return np.nan
    lower, upper = (end[names] for end in imputer.predict_interval(X))
    hidden = (X[names].isna() & truth[names].notna()).to_numpy()
    return ((lower <= truth[names]) & (truth[names] <= upper)).to_numpy()[hidden].mean()


def errors(group: str) -> Iterator[list[Any]]:
    """Yield each table's errors, the coverage, and the seconds of ours and of the trees."""
    for table in labelled_tables(group):
        truth, X = hide_cells(table.X)
        ours = CopulaImputer(random_state=0).set_output(transform="pandas")
        methods: list[Callable[..., Any]] = [ours.fit_transform]
        methods += [partial(by_peer, peer) for peer in PEERS.values()]
        filled, seconds = zip(
            *(cpu_timed(method, X) for method in methods), strict=True
        )
        scores = [relative_error(truth, X, own) for own in filled]
        covered = coverage(ours, truth, X)
        yield [table.name, table.half, *scores, covered, seconds[0], seconds[-1]]


def covers(estimates: np.ndarray, variances: np.ndarray, n: int, truth: float) -> bool:
    """Pool by Rubin's rules, with Barnard and Rubin's degrees of freedom."""
    m = len(estimates)
    between = (1 + 1 / m) * estimates.var(ddof=1)
    total = variances.mean() + between
    share = between / total
    df = 1 / (share**2 / (m - 1) + (n + 1) / ((n - 1) * (n - 2) * (1 - share)))
    return abs(estimates.mean() - truth) <= stats.t.ppf(0.975, df) * np.sqrt(total)


def pooling(noise: str, n_tables: int = 200, n: int = 300) -> list[Any]:
    """Return the coverage for the mean of y = 1 + x/2 + noise, and for its slope."""
    hits = []
    for seed in range(n_tables):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=n)
        e = rng.normal(size=n) if noise == "normal" else rng.gamma(4, 0.5, n) - 2
        y = 1 + x / 2 + e
        # 30% of y is missing, the more often the higher x is.
        X = np.c_[
            x, np.where(rng.random(n) < stats.norm.cdf(0.6 * x - 0.61), np.nan, y)
        ]
        imputer = CopulaImputer(random_state=seed).fit(X)
        ys = np.array([table[:, 1] for table in imputer.sample_imputations(X, 20)])
        lines = [stats.linregress(x, own) for own in ys]
        slopes, errors = np.array([(line.slope, line.stderr) for line in lines]).T
        hits.append(
            [
                covers(ys.mean(axis=1), ys.var(axis=1, ddof=1) / n, n, 1.0),
                covers(slopes, errors**2, n, 0.5),
            ]
        )
    return [noise, *np.mean(hits, axis=0)]


if __name__ == "__main__":
    for part in sys.argv[1:] or ["continuous", "mixed", "pooling"]:
        if part == "pooling":
            print_table(["noise", "mean", "slope"], map(pooling, ["normal", "gamma"]))
            continue
        header = ["half", "skcopula", *PEERS, "coverage", "seconds", "trees' seconds"]
        print_halves(print_table([part, *header], errors(part)))
