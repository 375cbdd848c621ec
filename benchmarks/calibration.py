"""How often each test rejects a true null, and each interval covers the truth.

Every row is REPLICATES tables of 200 rows. "Rounded" tables have normal margins rounded
to a tenth of a standard deviation. Name rows on the command line to run only those.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from common import print_table
from joblib import Parallel, delayed
from scipy import stats

import skcopula as sk
from skcopula import inference

# With 39 resamples, a p-value of at most 5% has exactly that chance under an exact test.
REPLICATES, N_ROWS, N_RESAMPLES = 1000, 200, 39
CLAYTON, FRANK, GUMBEL = sk.ClaytonCopula(2), sk.FrankCopula(5), sk.GumbelCopula(2)


def fits(family: Any, **options: Any) -> Callable[..., Any]:
    """Return a test of fit as a function of the data."""
    return partial(inference.gof_test, family, **options)


def vuong(X: np.ndarray, **_: Any) -> Any:
    """Compare two families that symmetry makes equally wrong."""
    return inference.vuong_test(sk.GumbelCopula(), sk.GumbelCopula(rotation=180), X)


TESTS = {
    "cvm": (CLAYTON, fits(sk.ClaytonCopula())),
    "ks": (GUMBEL, fits(sk.GumbelCopula(), statistic="ks")),
    "kendall_cvm": (GUMBEL, fits(sk.GumbelCopula(), statistic="kendall_cvm")),
    "kendall_ks": (CLAYTON, fits(sk.ClaytonCopula(), statistic="kendall_ks")),
    "rosenblatt_ad": (CLAYTON, fits(sk.ClaytonCopula(), statistic="rosenblatt_ad")),
    "rosenblatt_ks": (
        sk.GaussianCopula(0.6),
        fits(sk.GaussianCopula(), statistic="rosenblatt_ks"),
    ),
    **{
        f"rosenblatt_chi2, {bins}": (
            sk.GaussianCopula(0.6),
            fits(sk.GaussianCopula(), statistic="rosenblatt_chi2", bins=bins),
        )
        for bins in ("4x4", "3x3", "quadrants", "sectors", "squares")
    },
    "cvm, multiplier": (FRANK, fits(sk.FrankCopula(), method="multiplier")),
    "ks, multiplier": (
        CLAYTON,
        fits(sk.ClaytonCopula(), method="multiplier", statistic="ks"),
    ),
    **{
        f"independence, {name}": (
            sk.IndependenceCopula(),
            partial(inference.independence_test, statistic=name),
        )
        for name in ("hoeffding", "schweizer_wolff", "sup")
    },
    "exchangeability": (CLAYTON, inference.exchangeability_test),
    "radial symmetry": (FRANK, inference.radial_symmetry_test),
    "vuong": (sk.GaussianCopula(0.6), vuong),
}
INTERVALS = {
    "sandwich, Clayton": (CLAYTON, sk.ClaytonCopula(), 2),
    "sandwich, Gumbel": (GUMBEL, sk.GumbelCopula(), 2),
    "sandwich, Frank": (FRANK, sk.FrankCopula(), 5),
    "sandwich, Gaussian": (sk.GaussianCopula(0.6), sk.GaussianCopula(), 0.6),
    "Godambe, Gumbel": (GUMBEL, sk.JointDistribution(sk.GumbelCopula(), "norm"), 2),
    "Hessian, Clayton": (
        CLAYTON,
        sk.JointDistribution(sk.ClaytonCopula(), "norm", method="mle"),
        2,
    ),
    "bootstrap, Clayton by τ": (CLAYTON, sk.ClaytonCopula(method="itau"), 2),
}


def table_of(truth: Any, seed: int, n_rows: int = N_ROWS) -> np.ndarray:
    """Draw one table, with standard normal margins."""
    return stats.norm.ppf(truth.rvs(n_rows, random_state=seed))


def rejects(
    truth: Any, test: Any, rounded: bool, seed: int, n_rows: int = N_ROWS
) -> bool:
    """Tell whether one table is rejected at 5%."""
    X = table_of(truth, seed, n_rows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        result = test(
            X.round(1) if rounded else X,
            n_resamples=N_RESAMPLES,
            random_state=seed + 10**6,
        )
    return result.pvalue <= 0.05


def covers(truth: Any, model: Any, value: float, seed: int) -> bool:
    """Tell whether one table's 95% interval holds the copula's parameter."""
    errors = inference.standard_errors(
        model.fit(table_of(truth, seed)), n_resamples=199
    )
    return errors["lower"][0] <= value <= errors["upper"][0]


def percent(trial: Callable[[int], bool], count: int = REPLICATES) -> str:
    """Return how often a trial succeeds."""
    return (
        f"{100 * np.mean(Parallel(n_jobs=-1)(map(delayed(trial), range(count)))):.1f}%"
    )


def wanted(rows: dict[str, Any]) -> dict[str, Any]:
    """Return the rows that the command line names, or all."""
    return {k: v for k, v in rows.items() if any(w in k for w in sys.argv[1:] or [""])}


if __name__ == "__main__":
    print_table(
        ["Test", "Truth", "Rejected", "Rejected, rounded"],
        (
            [
                name,
                truth,
                *(percent(partial(rejects, truth, test, r)) for r in (False, True)),
            ]
            for name, (truth, test) in wanted(TESTS).items()
        ),
    )
    print_table(
        ["Interval", "Truth", "Covered"],
        (
            [name, case[0], percent(partial(covers, *case))]
            for name, case in wanted(INTERVALS).items()
        ),
    )
    power = partial(
        rejects, sk.ClaytonCopula(4), fits(sk.GumbelCopula()), False, n_rows=300
    )
    for name in wanted({"power": None}):
        print(
            f"\n{name}: Clayton θ=4 at n=300, tested as Gumbel, is rejected in "
            f"{percent(power, 500)}"
        )
