"""A member of every copula class that one number τ does not settle."""

import numpy as np
from scipy import stats
from sklearn.base import clone

import skcopula as sk


def clayton_generator(u, theta=2.0):
    return np.expm1(-theta * np.log(u)) / theta


def non_strict_generator(u, theta=3.0):
    return (1 - u) ** theta


def gumbel_pickands(t, theta=2.0):
    return (t**theta + (1 - t) ** theta) ** (1 / theta)


def kinked_pickands(t):
    return np.maximum(1 - 0.6 * (1 - t), 1 - 0.3 * t)


def wave(v, theta=1.0):
    return theta * np.sin(2 * np.pi * v) / (2 * np.pi)


def logistic_cdf(X, theta=1.0):
    """Has logistic margins, and the Ali–Mikhail–Haq copula."""
    odds = np.exp(-np.maximum(X, -300))
    return 1 / (1 + odds.sum(axis=1) + (1 - theta) * odds[:, :2].prod(axis=1))


REQUIRED_ARGUMENTS = {
    "ArchimedeanCopula": {"function": clayton_generator},
    "ContinuousMixtureCopula": {
        "copula": sk.ClaytonCopula(),
        "distribution": stats.gamma(3),
        "n_nodes": 4,
    },
    "ConvexCopula": {
        "copulas": [sk.FrankCopula(), sk.IndependenceCopula()],
        "tol": 1e-2,
    },
    "FrailtyCopula": {"frailty": stats.randint(1, 9)},
    "InversionCopula": {"function": logistic_cdf, "marginals": [stats.logistic()] * 2},
    "MarkovProductCopula": {"copulas": [sk.FrankCopula(3), sk.FGMCopula(1)]},
    "MaximaCopula": {"copula": sk.FrankCopula()},
    # One of scikit-learn's tables has 30 columns, whose likelihood takes seconds.
    "NestedArchimedeanCopula": {"tree": sk.CopulaAgglomeration(2)},
    "QuadraticSectionsCopula": {"function": wave},
    "ReflectedCopula": {"copula": sk.GaussianCopula(), "columns": 0},
    "TransposedCopula": {"copula": sk.GaussianCopula()},
}

# Their docstrings give their definitions, which the oracle evaluates.
PARAMETRIC = [
    sk.BB1Copula(0.8, 1.6),
    sk.BB1Copula(4, 9, dim=3),
    sk.BB6Copula(2.2, 1.5),
    sk.BB6Copula(1.5, 2, dim=3, rotation=180),
    sk.BB7Copula(1.8, 1.3),
    sk.BB7Copula(6, 9, dim=3),
    sk.BB8Copula(4, 0.7, rotation=270),
    sk.BB8Copula(3, 0.95, dim=3),
    sk.TawnCopula(3, 0.9, 0.4),
    sk.TawnCopula(2, 0.5, 0.8, rotation=90),
    sk.MarshallOlkinCopula(0.7, 0.35),
    sk.FrechetCopula(0.2, 0.45),
    sk.CyclicShiftCopula(0.27),
    sk.ComonotoneCopula(),
    sk.CountermonotoneCopula(),
]

_TAWN = sk.TawnCopula(3, 0.9, 0.4)
_PAIRS = _TAWN.rvs(60, random_state=0).round(2)
_TRIPLES = sk.GaussianCopula([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]]).rvs(80, 0)
_TREE = [[3, [0, 4]], [1, 2]]

BUILT = [
    sk.ArchimedeanCopula(clayton_generator),
    sk.ArchimedeanCopula(non_strict_generator),
    sk.ExtremeValueCopula(gumbel_pickands),
    sk.ExtremeValueCopula(kinked_pickands),
    sk.ExtremeValueCopula().fit(_PAIRS),
    sk.MarshallOlkinCopula(
        shocks={(0, 1): 1, (1, 2): 2, (0, 1, 2): 0.5, (0,): 1, (2,): 1}
    ),
    sk.ReflectedCopula(sk.GumbelCopula(2, dim=3), [1]),
    sk.ReflectedCopula(sk.StudentCopula(0.5, 3), 0),
    sk.TransposedCopula(_TAWN),
    sk.ConvexCopula([sk.ClaytonCopula(3), _TAWN, sk.FrankCopula(-6)], [0.2, 0.5, 0.3]),
    sk.ConvexCopula([sk.ClaytonCopula(3), sk.JoeCopula(2)], [0.4, 0.6], dim=3),
    sk.ConvexCopula([sk.CountermonotoneCopula(), _TAWN], [0.4, 0.6]),
    sk.ContinuousMixtureCopula(sk.FrankCopula(), stats.norm(2, 4), n_nodes=10),
    sk.GluedCopula([_TAWN, sk.FrankCopula(-6), sk.ClaytonCopula(2)], [0.2, 0.7]),
    sk.GluedCopula([sk.CountermonotoneCopula(), _TAWN], 0.4, column=1),
    sk.NestedArchimedeanCopula("gumbel", _TREE, [1.3, 2, 4, 2.5]),
    sk.NestedArchimedeanCopula("clayton", [[0, 2], 1], [0.5, 3]),
    sk.NestedArchimedeanCopula("frank", [[0, 2], 1], [2, 9]),
    sk.FrailtyCopula(stats.lognorm(1)),
    sk.QuadraticSectionsCopula(wave),
    sk.InversionCopula(logistic_cdf, 0.6, marginals=[stats.logistic()] * 2),
    sk.MaximaCopula(sk.ClaytonCopula(4, rotation=90), 3),
    sk.MarkovProductCopula([sk.FGMCopula(0.9), sk.QuadraticSectionsCopula(wave)]),
    sk.CheckerboardCopula(7).fit(_PAIRS),
    sk.BernsteinCopula(9).fit(_TRIPLES),
    sk.EmpiricalBetaCopula().fit(_PAIRS),
    sk.GenestRivestCopula().fit(_PAIRS),
    sk.VineCopula(["tawn"]).fit(_TAWN.rvs(300, random_state=0)),
    sk.CopulaSelector([sk.FrankCopula(), sk.GumbelCopula()]).fit(_PAIRS),
]


def unfitted(copula, **params):
    """Return a copy in which a fit estimates the numbers that it can."""
    names = ("theta", "delta", "alpha", "beta", "corr", "df")
    free = {name: None for name in names if hasattr(copula, name)}
    if hasattr(copula, "bounds"):
        free = {} if copula.singular_mass() == 0 else {"method": "distance"}
    return clone(copula).set_params(**free, **params)
