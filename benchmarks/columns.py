"""CopulaAgglomeration against SpectralClustering and FeatureAgglomeration."""

from collections.abc import Iterator
from functools import cache, partial
from time import process_time
from typing import Any

import numpy as np
import pandas as pd
from common import data_folder, print_table, timed
from scipy import stats
from sklearn.cluster import FeatureAgglomeration, SpectralClustering
from sklearn.linear_model import LinearRegression
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale

from skcopula import CopulaAgglomeration


def read(name: str) -> pd.DataFrame:
    """Return one of the real tables."""
    return pd.read_csv(data_folder("dependence") / f"{name}.csv")


@cache
def stock_returns() -> np.ndarray:
    """Return daily log-returns of 452 stocks."""
    return np.diff(np.log(read("sp500_prices").to_numpy()), axis=0)


def linked_groups(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return six groups of a factor, its square, its size and its sine, with noise."""
    rng = np.random.default_rng(seed)
    columns = [
        column
        for z in rng.normal(size=(6, 500))
        for column in (z, z**2, abs(z), np.sin(3 * z))
    ]
    X = scale(np.array(columns).T) + 0.3 * rng.normal(size=(500, 24))
    return X, np.arange(6).repeat(4)


def stock_samples(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the returns and the sectors of 120 stocks, drawn at random."""
    chosen = np.random.default_rng(100 + seed).choice(452, 120, replace=False)
    return stock_returns()[:, chosen], read("sp500_groups").iloc[chosen, 1].to_numpy()


def stock_years(year: int) -> tuple[np.ndarray, np.ndarray]:
    """Return one of five years of returns, which has fewer rows than columns."""
    sectors = read("sp500_groups").iloc[:, 1].to_numpy()
    return np.array_split(stock_returns(), 5)[year], sectors


# No constant of CopulaAgglomeration was chosen on the next four kinds of table.
def heavy_tailed_market(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return 750 rows of a Student factor model, with a market and 4 to 14 sectors."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(5, 30, rng.integers(4, 15))
    groups, p = np.arange(len(sizes)).repeat(sizes), sizes.sum()
    market, sector = rng.uniform(0.35, 0.7, p), rng.uniform(0.2, 0.5, p)
    X = market * rng.normal(size=(750, 1))
    X += sector * rng.normal(size=(750, len(sizes)))[:, groups]
    X += np.sqrt(1 - market**2 - sector**2) * rng.normal(size=X.shape)
    return X / np.sqrt(rng.chisquare(5, (750, 1))), groups


def questionnaire(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return 500 answers on a five-point scale, to items of 3 to 8 correlated traits."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(4, 9, count := rng.integers(3, 9))
    groups, p = np.arange(count).repeat(sizes), sizes.sum()
    traits = scale(rng.normal(size=(500, count)) @ rng.normal(np.eye(count), 0.2))
    loadings = rng.uniform(0.45, 0.8, p) * rng.choice([-1, 1], p)
    X = loadings * traits[:, groups]
    X += np.sqrt(1 - loadings**2) * rng.normal(size=X.shape) + rng.normal(0, 0.4, p)
    return np.digitize(X, [-1.3, -0.5, 0.3, 1.1]).astype(float), groups


def nested_frailties(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return 400 lifetimes in 2 to 9 groups, with shared and own gamma frailties."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 13, count := rng.integers(2, 10))
    groups = np.arange(count).repeat(sizes)
    own = rng.gamma(rng.uniform(1, 3, count), size=(400, count))
    hazards = rng.gamma(2, size=(400, 1)) * own[:, groups]
    return rng.exponential(1 / hazards), groups


def groups_among_noise(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return 300 rows of 2 to 6 groups of counts, and 10 columns that stand alone."""
    rng = np.random.default_rng(seed)
    sizes = np.append(rng.integers(3, 9, rng.integers(2, 7)), [1] * 10)
    groups = np.arange(len(sizes)).repeat(sizes)
    rates = rng.lognormal(1, 0.6, (300, len(sizes)))
    return rng.poisson(rates[:, groups]).astype(float), groups


def measure(X: np.ndarray, groups: Any) -> list[float]:
    """Return the true count, four indices given it, and the count and index of "auto"."""
    count, affinity = len(set(groups)), abs(stats.spearmanr(X).statistic)
    spectral = partial(
        SpectralClustering, count, affinity="precomputed", random_state=0
    )
    models = (
        timed(CopulaAgglomeration(count).fit, X)[0],
        timed(spectral().fit, affinity)[0],
        timed(spectral(assign_labels="discretize").fit, affinity)[0],
        FeatureAgglomeration(count).fit(scale(X)),
        automatic := timed(CopulaAgglomeration("auto").fit, X)[0],
    )
    *indices, last = (adjusted_rand_score(groups, model.labels_) for model in models)
    return [count, *indices, automatic.n_clusters_, last]


def rows() -> Iterator[list[Any]]:
    """Yield the results for each real table, and their means over each other kind."""
    for name in ("sp500", "bfi", "holzinger"):
        X = stock_returns() if name == "sp500" else read(name).to_numpy(float)
        yield [name, *measure(X, read(f"{name}_groups").iloc[:, 1])]
    for name, draw, n_draws in [
        ("single years of sp500", stock_years, 5),
        ("120 stocks of sp500", stock_samples, 20),
        ("squares, sizes and sines", linked_groups, 20),
        ("heavy-tailed market", heavy_tailed_market, 20),
        ("questionnaire", questionnaire, 20),
        ("nested frailties", nested_frailties, 20),
        ("groups among noise", groups_among_noise, 20),
    ]:
        count, *indices, found, last = np.mean(
            [measure(*draw(s)) for s in range(n_draws)], 0
        )
        yield [name, f"{count:.1f}", *indices, f"{found:.1f}", last]


def predictions() -> Iterator[list[Any]]:
    """Yield the held-out R² of a linear regression on a table's reduced columns."""
    folds = KFold(5, shuffle=True, random_state=0)
    for name, target, count in [
        ("ames", "Sale_Price", 8),
        ("ames", "log Sale_Price", 8),
        ("concrete", "compressive_strength", 4),
        ("diamonds", "log price", 3),
    ]:
        X = pd.read_csv(data_folder("tables") / f"{name}.csv").select_dtypes("number")
        y = X.pop(target.removeprefix("log "))
        y = np.log(y) if target.startswith("log ") else y
        reducers = (
            [CopulaAgglomeration(count)],
            [CopulaAgglomeration(count, column_types="continuous")],
            [CopulaAgglomeration(count, pooling="mean")],
            [StandardScaler(), FeatureAgglomeration(count)],
        )
        models = [make_pipeline(*steps, LinearRegression()) for steps in reducers]
        scores = [cross_val_score(model, X, y, cv=folds).mean() for model in models]
        yield [name, target, f"{X.shape[1]} to {count}", *scores]


def spectral_sectors(X: np.ndarray) -> SpectralClustering:
    """Fit the strongest peer, from the raw table."""
    peer = SpectralClustering(10, affinity="precomputed", random_state=0)
    return peer.fit(abs(stats.spearmanr(X).statistic))


if __name__ == "__main__":
    peers = ["SpectralClustering", 'With "discretize"', "FeatureAgglomeration"]
    automatic = ['Groups by "auto"', 'Index of "auto"']
    print_table(["Data", "Groups", "Index", *peers, *automatic], rows())
    print()
    others = ['With "continuous"', 'With "mean"', "Peer's R²"]
    print_table(["Data", "Target", "Columns", "R²", *others], predictions())
    ours, peer = (
        min(timed(work, stock_returns(), clock=process_time)[1] for _ in range(5))
        for work in (CopulaAgglomeration(10).fit, spectral_sectors)
    )
    print(f"\nsp500: {ours:.2f} CPU seconds, and {peer:.2f} for SpectralClustering.")
