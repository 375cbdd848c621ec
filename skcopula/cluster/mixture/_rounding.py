"""Keeps automatic components from being sharper than the data are measured.

Pooled components allow for each column's rounding and ridge. A free component that did
not would gain without limit on tied values and on columns that determine each other.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from skcopula._utils.typing import Floats
from skcopula.families.elliptical._core import EllipticalLaw
from skcopula.joint._fitting import JointFit
from skcopula.joint._model import JointModel
from skcopula.margins._johnson import JohnsonMargin


def _noise(model: JointModel, X: Floats) -> Floats:
    """Return the variance of each normal score's noise, a row for each column."""
    margins = cast(Sequence[JohnsonMargin], model.margins)
    return np.array([m._noise(x) for m, x in zip(margins, X.T, strict=True)])


def _curvatures(model: JointModel) -> Floats | float:
    """Return how sharply an elliptical density falls along each normal score."""
    law = model.copula.law
    return (law.whitener**2).sum(axis=0) if isinstance(law, EllipticalLaw) else 1.0


def is_coarse(model: JointModel, X: Floats, weights: Floats) -> bool:
    """Tell whether some column's step is as large as its standard deviation."""
    return bool((_noise(model, X) @ weights).max() > weights.sum() / 12)


def is_too_sharp(model: JointModel, X: Floats, weights: Floats) -> bool:
    """Tell whether the density has a ridge that is thinner than the noise."""
    return bool(
        (_curvatures(model) * (_noise(model, X) @ weights)).max() > weights.sum()
    )


def rounding_loss(fit: JointFit, X: Floats, weights: Floats) -> float:
    """Return the nats that a fit would lose if each value moved within its noise."""
    noise = _noise(fit.model, X)
    slopes = fit.model.copula.law.logpdf_gradient(fit.points) - fit.points.scores
    # Rows on the very crest of a ridge feel no slope, however sharp the ridge is.
    losses = np.maximum(
        (noise * slopes.T**2) @ weights, _curvatures(fit.model) * (noise @ weights)
    )
    return 0.5 * float(losses.sum())
