"""The EM loop. Every model of the mixture gives it one function: an M-step and an E-step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from skcopula._utils.progress import steps


class State(Protocol):
    """The result of an E-step. Both values are means over the rows."""

    @property
    def objective(self) -> Any:
        """The penalised log-likelihood: one value, or one for each run of a batch."""

    @property
    def loglik(self) -> Any:
        """The log-likelihood, or None while searching, where nobody reads it."""


AnyState = TypeVar("AnyState", bound=State)


@dataclass(frozen=True, eq=False)
class Run(Generic[AnyState]):
    """Where EM stopped, with the two values after each of its iterations."""

    state: AnyState
    objectives: list[Any]
    logliks: list[Any]
    converged: bool


def run_em(
    step: Callable[[AnyState], AnyState], state: AnyState, max_iter: int, tol: float
) -> Run[AnyState]:
    """Climb the objective until it, or the log-likelihood, gains less than ``tol``.

    Near its optimum, a penalised fit may give up likelihood for a smaller penalty. Such
    an iteration ends the run and is not kept, so neither trace ever falls.
    """
    objectives: list[Any] = []
    logliks: list[Any] = []
    for _ in steps(range(max_iter), "EM iteration", max_iter):
        following, gain = step(state), np.inf
        if objectives:
            gain = np.max(following.objective - state.objective)
            if following.loglik is not None:
                gain = min(gain, np.max(following.loglik - state.loglik))
        if gain >= 0:
            state = following
            objectives.append(state.objective)
            logliks.append(state.loglik)
        if not gain >= tol:
            return Run(state, objectives, logliks, converged=True)
    return Run(state, objectives, logliks, converged=False)
