"""Tables and models with known answers."""

import numpy as np
import pandas as pd
from scipy import stats

from skcopula import GaussianCopula, JointDistribution

CORR = np.array([[1, 0.8, 0.3], [0.8, 1, 0.5], [0.3, 0.5, 1]])
NORMAL = JointDistribution(GaussianCopula(CORR), [stats.norm()] * 3)


def conditional_normal(cov, row, j):
    """Return cell j's distribution given the row's other observed cells, at mean zero."""
    seen = ~np.isnan(row) & (np.arange(len(row)) != j)
    slopes = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen, j])
    return stats.norm(slopes @ row[seen], np.sqrt(cov[j, j] - slopes @ cov[seen, j]))


def customers(n=300, seed=0):
    """Return a table of every column type, in which the columns tell of each other."""
    rng = np.random.default_rng(seed)
    group = rng.integers(3, size=n)
    z = 3 * group + rng.normal(size=n)
    grades = np.digitize(z + rng.normal(size=n) / 2, [1, 3, 5])
    return pd.DataFrame(
        {
            "size": (z + 10).round(2),
            "price": 50 * np.rint(20 * np.exp(z / 4 + rng.normal(size=n) / 10)),
            "debt": np.maximum(z - 2 + rng.normal(size=n) / 2, 0),
            "visits": pd.array(rng.poisson(1 + 2 * group), dtype="Int64"),
            "grade": pd.Categorical.from_codes(grades, list("DCBA"), ordered=True),
            "town": np.array(["Ayr", "Bath", "Cork"])[group],
            "member": pd.array(z + rng.normal(size=n) > 3, dtype="boolean"),
        },
        index=np.arange(n)[::-1] * 2,
    )


def with_gaps(table, share=0.15, seed=0):
    return table.mask(np.random.default_rng(seed).random(table.shape) < share)
