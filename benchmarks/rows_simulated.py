"""CopulaMixture against the Bayes classifier and GaussianMixture, in simulations."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from common import gaussian_mixture, print_table, timed
from scipy import optimize, stats
from scipy.stats import gamma, lognorm, norm, t
from sklearn.datasets import make_circles, make_moons
from sklearn.metrics import adjusted_rand_score, confusion_matrix
from sklearn.preprocessing import normalize

from skcopula import (
    ClaytonCopula,
    CopulaMixture,
    GaussianCopula,
    GumbelCopula,
    JointDistribution,
    StudentCopula,
)

SEEDS = (0, 1, 2)
Truth = list[JointDistribution]


def copula_mixtures() -> dict[str, Truth]:
    """Return mixtures with skewed or heavy-tailed margins and tail dependence."""
    joint, same = JointDistribution, [gamma(3), lognorm(0.5)]
    return {
        "Clayton, Gumbel; gamma, lognormal": [
            joint(ClaytonCopula(3), [gamma(2), lognorm(0.6)]),
            joint(GumbelCopula(2.5), [gamma(6), lognorm(0.4, scale=1.2)]),
        ],
        "Clayton, Gumbel, Student; all three margins": [
            joint(ClaytonCopula(4), [gamma(2, scale=1.5), lognorm(0.5), t(4)]),
            joint(GumbelCopula(2), [gamma(8), lognorm(0.3, scale=2), t(5, 1)]),
            joint(StudentCopula(0.5, 4), [gamma(4), lognorm(0.4, scale=3), t(3, -1)]),
        ],
        "Student, Student; t": [
            joint(StudentCopula(0.7, 3), [t(3), t(3)]),
            joint(StudentCopula(-0.5, 5), [t(4, 2.5), t(5, 1)]),
        ],
        "Clayton, Gumbel; 5 lognormal columns": [
            joint(ClaytonCopula(2), [lognorm(0.8)] * 5),
            joint(GumbelCopula(3), [lognorm(0.5, scale=2)] * 5),
        ],
        "equal margins, opposite dependence": [
            joint(ClaytonCopula(4), same),
            joint(GumbelCopula(3, rotation=90), same),
        ],
        "equal margins, strong and weak dependence": [
            joint(ClaytonCopula(8), [*same, t(4)]),
            joint(GumbelCopula(1.3), [*same, t(4)]),
        ],
        "equal margins, opposite tails": [
            joint(ClaytonCopula(4.67), [*same, t(4)]),
            joint(GumbelCopula(3.33), [*same, t(4)]),
        ],
    }


def random_components(
    n_components: int,
    dim: int,
    spacing: float,
    rng: np.random.Generator,
    skewed: bool = False,
) -> Truth:
    """Return Gaussian copulas with random correlations, locations and scales."""
    components = []
    for _ in range(n_components):
        loadings = rng.normal(size=(dim, dim + 2))
        loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
        places = zip(
            rng.normal(0, spacing, dim), rng.uniform(0.6, 1.4, dim), strict=True
        )
        margins = [
            lognorm(0.5, scale=np.exp(0.5 * centre)) if skewed else norm(centre, scale)
            for centre, scale in places
        ]
        components.append(
            JointDistribution(GaussianCopula(loadings @ loadings.T), margins)
        )
    return components


def draw(
    truth: Truth, n_rows: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return rows and labels, with components of equal size."""
    size = n_rows // len(truth)
    X = np.vstack([component.sample(size, rng) for component in truth])
    return X, np.arange(len(truth)).repeat(size)


def accuracy(y: np.ndarray, labels: np.ndarray) -> float:
    """Return the percentage of right rows under the best matching of labels."""
    counts = confusion_matrix(y, labels)
    return (
        100
        * counts[optimize.linear_sum_assignment(counts, maximize=True)].sum()
        / len(y)
    )


def accuracies() -> Iterator[list[Any]]:
    """Yield the mean accuracy of the Bayes classifier and of each clusterer."""
    rng = np.random.default_rng(0)
    gaussian = {
        f"Gaussian, K={count}, {dim} columns": random_components(
            count, dim, spacing, rng
        )
        for count, dim, spacing in [(2, 2, 1.0), (3, 2, 2.0), (4, 5, 0.8), (5, 10, 0.5)]
    }
    for name, truth in {**copula_mixtures(), **gaussian}.items():
        runs = []
        for seed in SEEDS:
            X, y = draw(truth, 3000, np.random.default_rng(seed))
            models = [
                CopulaMixture(len(truth), random_state=seed),
                gaussian_mixture(len(truth), seed),
            ]
            if name.startswith("equal"):
                models.append(CopulaMixture(2, shared_margins=True, random_state=seed))
            bayes = np.argmax([component.logpdf(X) for component in truth], axis=0)
            labels = [bayes, *(timed(model.fit_predict, X)[0] for model in models)]
            runs.append([accuracy(y, found) for found in labels])
        yield [name, *(f"{value:.1f}" for value in np.mean(runs, axis=0)), ""][:5]


def hard_tables(seed: int) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield wide tables, tables of many small clusters, and tables of integers."""
    rng = np.random.default_rng(seed)
    for name, count, dim, spacing, skewed in [
        ("40 normal columns, K=3", 3, 40, 0.4, False),
        ("40 normal columns, K=10", 10, 40, 0.6, False),
        ("40 lognormal columns, K=10", 10, 40, 0.6, True),
        ("6 normal columns, K=10", 10, 6, 1.5, False),
    ]:
        yield (
            name,
            *draw(
                random_components(count, dim, spacing, rng, skewed), 130 * count, rng
            ),
        )
    X, y = draw(random_components(4, 12, 0.9, rng), 520, rng)
    yield "12 five-point ratings, K=4", np.clip(X.round(), -2, 2), y
    y = np.arange(10).repeat(130)
    rates = np.exp(rng.normal(0.5, 0.6, (10, 40)))[y]
    yield "40 Poisson counts, K=10", stats.poisson.rvs(rates, random_state=rng), y


def indices() -> Iterator[list[Any]]:
    """Yield the mean adjusted Rand index and seconds on each hard table."""
    for versions in zip(*map(hard_tables, SEEDS), strict=True):
        runs = []
        for seed, (_, X, y) in zip(SEEDS, versions, strict=True):
            count = y.max() + 1
            models = (
                CopulaMixture(count, random_state=seed),
                gaussian_mixture(count, seed),
            )
            results = [timed(model.fit_predict, X) for model in models]
            runs.append(
                [adjusted_rand_score(y, labels) for labels, _ in results]
                + [s for _, s in results]
            )
        means = np.mean(runs, axis=0)
        yield [versions[0][0], *means[:2], *(f"{value:.1f}" for value in means[2:])]


def shapes() -> Iterator[list[Any]]:
    """Yield the mean index on curved clusters, and how often one group gives one cluster."""
    curves = {
        "two moons": partial(make_moons, noise=0.07),
        "two rings": partial(make_circles, noise=0.05, factor=0.5),
    }
    for name, make in curves.items():
        scores = []
        for seed, size in enumerate((400, 1000, 2000)):
            X, y = make(size, random_state=seed)
            model = CopulaMixture("auto", n_clusters=2, random_state=seed)
            scores.append(adjusted_rand_score(y, timed(model.fit_predict, X)[0]))
        yield [name, "index, with n_clusters=2", np.mean(scores)]
    groups = {
        "one skewed group": lambda r, n, d: np.exp(
            r.normal(size=(n, d)) + r.normal(size=(n, 1)) / 2
        ),
        "one heavy-tailed group": lambda r, n, d: (
            r.normal(size=(n, d)) / np.sqrt(r.chisquare(3, (n, 1)))
        ),
        "one uniform cube": lambda r, n, d: r.random((n, d)),
        "one uniform ball": lambda r, n, d: normalize(r.normal(size=(n, d + 2)))[:, :d],
    }
    for name, make in groups.items():
        counts = []
        for seed, size in enumerate(product((200, 500, 1000), (2, 3, 5), range(2))):
            X = make(np.random.default_rng(200 + seed), *size[:2])
            model = CopulaMixture("auto", n_clusters="auto", random_state=seed)
            counts.append(timed(model.fit, X)[0].n_clusters_)
        yield [name, "share with one cluster", np.mean(np.equal(counts, 1))]


if __name__ == "__main__":
    print_table(["Table", "Measure", "Value"], shapes())
    print_table(["Mixture", "Bayes", "Default", "Peer", "Shared margins"], accuracies())
    print_table(
        ["Table", "Index", "Peer's index", "Seconds", "Peer's seconds"], indices()
    )
