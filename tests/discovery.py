"""Finds the exported estimators, so that a new one is tested without being listed."""

import functools
import inspect

from sklearn.base import BaseEstimator

import skcopula
from tests.families.examples import REQUIRED_ARGUMENTS

ESTIMATORS = [
    member
    for member in map(vars(skcopula).get, skcopula.__all__)
    if inspect.isclass(member) and issubclass(member, BaseEstimator)
]
COPULAS = [member for member in ESTIMATORS if hasattr(member, "rvs")]
FAMILIES = [member for member in ESTIMATORS if hasattr(member, "from_tau")]


def takes(family, parameter):
    return parameter in inspect.signature(family).parameters


def build(estimator):
    """Return an instance with as few arguments as it can have."""
    return estimator(**REQUIRED_ARGUMENTS.get(estimator.__name__, {}))


def is_pairs_only(estimator):
    """Tell whether :func:`build` gives something that takes just two columns."""
    kind = estimator if inspect.isclass(estimator) else type(estimator)
    return getattr(kind, "_pairs_only", False) or kind is skcopula.InversionCopula


@functools.cache
def reach(family):
    """Return the least and the greatest τ that a family is searched over."""
    if not takes(family, "theta"):
        return -1, 1
    ends = family._ranges["theta"].widest().searched
    return sorted(family(theta).kendall_tau() for theta in ends)


def within_reach(family, tau):
    """Scale a τ into the range of a family that covers only a part of (−1, 1)."""
    low, high = reach(family)
    if tau < 0:
        return -tau * low if -0.9 < low < 0 < high else tau
    if high <= 0:
        return tau * low
    least = max(low, 0)
    return tau if high > 0.99 and not least else least + tau * (high - least)


def with_tau(family, tau, **params):
    """Return the member of a family near this τ, with all parameters given."""
    if takes(family, "df"):
        params.setdefault("df", 4.5)
    sign = -1 if params.get("rotation") in (90, 270) else 1
    return family.from_tau(sign * within_reach(family, sign * tau), **params)
