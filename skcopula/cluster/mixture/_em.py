"""The EM loop, and a model with its record on the training rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from skcopula._numerics.criteria import information_criterion
from skcopula._utils.progress import steps
from skcopula._utils.typing import Floats, Integers
from skcopula.cluster.mixture import _constants as constants
from skcopula.cluster.mixture._model import MixtureModel
from skcopula.cluster.mixture._responsibilities import entropy


class Scored(Protocol):
    """The result of an E-step. Both values are means over the rows."""

    @property
    def objective(self) -> Any:
        """The penalised log-likelihood: one value, or one for each run of a batch."""

    @property
    def loglik(self) -> Any:
        """The log-likelihood, or None while searching and before the first iteration."""


AnyScored = TypeVar("AnyScored", bound=Scored)


@dataclass(frozen=True, eq=False)
class Trace:
    """The values after each iteration, and why EM did not converge, if it did not."""

    objectives: list[Any] = field(default_factory=list)
    logliks: list[Any] = field(default_factory=list)
    failure: str | None = None


def run_em(
    step: Callable[[AnyScored], AnyScored],
    state: AnyScored,
    max_iter: int,
    tol: float,
    error: float = np.inf,
) -> tuple[AnyScored, Trace]:
    """Repeat ``step``, an M-step and an E-step, until it gains less than ``tol``.

    An iteration that lowers the objective or the log-likelihood ends the run and is not
    kept, so neither trace ever falls. That is convergence if the fit only gives up
    likelihood for a smaller penalty, or if the objective falls by no more than rounding
    and the E-step's ``error``. A larger fall, or NaN, is a failure.
    """
    trace = Trace()
    for _ in steps(range(max_iter), "EM iteration", max_iter):
        following, is_first, failure = step(state), not trace.objectives, None
        change = np.max(following.objective - state.objective)
        if is_start := is_first and state.loglik is None:  # scored in another way
            change = 0.0
        allowed = error + constants.ROUNDING_ERROR * (1 + np.max(abs(state.objective)))
        if np.isnan(following.objective).any():
            failure = "EM did not converge: an iteration gave an objective of NaN."
        elif change < -allowed:
            failure = (
                f"EM did not converge: an iteration lowered its objective by {-change:.2g} "
                "nats a row, which is more than numerical error explains."
            )
        if not is_first and following.loglik is not None:
            change = min(change, np.max(following.loglik - state.loglik))
        if is_first or (change >= 0 and not failure):
            state = following
            trace.objectives.append(state.objective)
            trace.logliks.append(state.loglik)
        if failure or (change < tol and not is_start):
            return state, replace(trace, failure=failure)
    failure = f"EM did not converge in {max_iter} steps. Raise max_iter or tol."
    return state, replace(trace, failure=failure)


def error_of_e_step(is_interval: Any, weights: Floats) -> float:
    """Return the error of a mean log-likelihood, for a mask of shape (n_rows, dim)."""
    share = np.average(is_interval.sum(axis=1) > 1, weights=weights)
    return float(constants.PROPAGATION_ERROR * share)


@dataclass(frozen=True, eq=False)
class Fit:
    """A model with its record on some rows."""

    model: MixtureModel
    # Those of the rows.
    weights: Floats
    # Of shape (n_components, n_rows), given that a row is not stray, and the probability
    # that it is.
    posterior: Floats
    stray: Floats
    objective: float = 0.0
    loglik: Any = None
    trace: Trace = field(default_factory=Trace)
    # A pooled fit's PooledEM and State, from which it goes on to more rows.
    pooled: Any = None
    # Which families were tried: a key of TRIED in _summary.
    tried: str = "all"

    @property
    def responsibilities(self) -> Floats:
        """The probability that a row belongs to each component, and is not stray."""
        has_strays = self.model.contamination.weight
        return self.posterior * (1 - self.stray) if has_strays else self.posterior

    @property
    def shares(self) -> Floats:
        """The share of the rows for which each component is the likeliest."""
        sizes = np.bincount(
            self.posterior.argmax(axis=0), self.weights, len(self.posterior)
        )
        return sizes / self.weights.sum()

    def criterion(self, name: str = "bic") -> float:
        """Return "aic", "bic" or "icl"."""
        if name == "icl":
            return self.criterion("bic") + 2 * entropy(self.posterior, self.weights)
        size, count = self.weights.sum(), self.model.n_parameters
        return information_criterion(name, size * self.loglik, count, size)

    def shifted(self, added: float) -> Fit:
        """Return the same fit, with a constant added to its log-likelihood throughout."""
        objectives = [value + added for value in self.trace.objectives]
        logliks = [value + added for value in self.trace.logliks]
        trace = Trace(objectives, logliks, self.trace.failure)
        objective, loglik = self.objective + added, self.loglik + added
        return replace(self, objective=objective, loglik=loglik, trace=trace)

    def reordered(self, order: Integers) -> Fit:
        """Return the same fit with its components in another order."""
        return replace(
            self, model=self.model.reordered(order), posterior=self.posterior[order]
        )
