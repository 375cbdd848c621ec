"""Rejection sampling, of one draw for each of many different conditions."""

from collections.abc import Callable

import numpy as np

from skcopula._numerics.logspace import log_or_minus_inf
from skcopula._utils.typing import Floats, Integers

# For each draw that is finished, and for at least 100 draws.
_MOST_PROPOSALS = 10_000
# Under this rate of acceptance, a draw is resampled from this many effective proposals.
_LOWEST_RATE, _EFFECTIVE_SIZE = 1e-3, 50


def draw_by_rejection(
    propose: Callable[[Integers], tuple[Floats, Floats]],
    shape: tuple[int, ...],
    rng: np.random.Generator,
    refusal: str,
) -> Floats:
    """Return one accepted proposal for each row of a table of this shape.

    ``propose(rows)`` gives a proposal for each listed row, and the log of the probability
    w of accepting it. Where w is always tiny, as that of many categories at once is, the
    proposal with the least uniform / w is taken: sampling importance resampling.
    """
    result, waiting = np.empty(shape), np.arange(shape[0])
    least = np.full(shape[0], np.inf)
    log_sum, log_squares = np.full((2, shape[0]), -np.inf)
    repeats, n_each, n_proposed = 1, 0, 0
    while len(waiting):
        if n_proposed > _MOST_PROPOSALS * max(shape[0] - len(waiting), 100):
            raise ValueError(refusal)
        proposals, log_w = propose(waiting.repeat(repeats))
        log_w = log_w.reshape(-1, repeats)
        # Accepted proposals tie at zero, and the last of them is taken.
        keys = np.maximum(log_or_minus_inf(rng.random(log_w.shape)) - log_w, 0.0)
        best = repeats * np.arange(1, len(waiting) + 1) - 1 - keys[:, ::-1].argmin(1)
        better = keys.ravel()[best] < least[waiting]
        result[waiting[better]] = proposals[best[better]]
        least[waiting[better]] = keys.ravel()[best[better]]
        for total, terms in [(log_sum, log_w), (log_squares, 2 * log_w)]:
            total[waiting] = np.logaddexp(total[waiting], np.logaddexp.reduce(terms, 1))
        n_each, n_proposed = n_each + repeats, n_proposed + log_w.size
        is_resampled = (log_sum < np.log(_LOWEST_RATE * n_each)) & (
            2 * log_sum > log_squares + np.log(_EFFECTIVE_SIZE)
        )
        waiting = waiting[(least[waiting] > 0) & ~is_resampled[waiting]]
        repeats = min(4 * repeats, 2**16 // max(len(waiting), 1) + 1)
    return result
