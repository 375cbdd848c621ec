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


def with_tau(family, tau, **params):
    """Return the member of a family with this τ and all other parameters given."""
    if takes(family, "df"):
        params.setdefault("df", 4.5)
    return family.from_tau(tau, **params)
