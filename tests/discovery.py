"""Finds the exported estimators, so that a new one is tested without being listed."""

import inspect

from sklearn.base import BaseEstimator

import skcopula

ESTIMATORS = [
    member
    for member in map(vars(skcopula).get, skcopula.__all__)
    if inspect.isclass(member) and issubclass(member, BaseEstimator)
]
FAMILIES = [member for member in ESTIMATORS if hasattr(member, "from_tau")]


def takes(family, parameter):
    return parameter in inspect.signature(family).parameters


def within_reach(family, tau):
    """Scale a positive τ into the range of a family that stops short of 0.99."""
    if not takes(family, "theta") or tau <= 0:
        return tau
    strongest = family(family._law_type.search_range[1]).kendall_tau()
    return tau if strongest > 0.99 else tau * strongest


def with_tau(family, tau, **params):
    """Return the member of a family near this τ, with all parameters given."""
    if takes(family, "df"):
        params.setdefault("df", 4.5)
    sign = -1 if params.get("rotation") in (90, 270) else 1
    return family.from_tau(sign * within_reach(family, sign * tau), **params)
