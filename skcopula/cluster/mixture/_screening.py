"""Fits the candidate copulas of one component, skipping those that have no chance."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from skcopula._numerics.correlation import empirical_bayes_shrinkage
from skcopula._utils.typing import Floats
from skcopula.base import BaseCopula
from skcopula.cluster.mixture._components import component_options
from skcopula.families._independence import IndependenceCopula
from skcopula.families._one_parameter import OneParameterCopula
from skcopula.families.elliptical._core import scatter_of
from skcopula.families.elliptical._gaussian import GaussianCopula
from skcopula.families.elliptical._student import StudentCopula
from skcopula.families.elliptical._student_law import StudentLaw
from skcopula.inference._selector import archimedean_candidates
from skcopula.joint._fitting import JointFit
from skcopula.joint._model import evaluate_margins
from skcopula.margins._margin import Margin

# Candidates are compared on rough fits; EM refines the winner.
ROUGH = component_options(1e-5)


def is_archimedean(fit: JointFit) -> bool:
    """Tell whether a fit's copula is one of the one-parameter families."""
    return isinstance(fit.model.copula.family, OneParameterCopula)


class CopulaScreening:
    """Fits and ranks the candidate copulas, under given margins."""

    def __init__(
        self, margins: list[Margin], X: Floats, weights: Floats, price: float
    ) -> None:
        self._margins, self._weights, self._price = margins, weights, price
        self._evaluated = evaluate_margins(margins, X)

    def _fit(self, copula: BaseCopula) -> JointFit:
        return JointFit.on_points(
            self._margins, self._evaluated, copula, self._weights, ROUGH
        )

    def _penalized_loglik(self, fit: JointFit) -> float:
        return fit.log_likelihood - self._price * fit.model.n_parameters

    def run(
        self, copulas: Sequence[BaseCopula] | None, prefers_archimedean: bool
    ) -> list[JointFit]:
        """Return fits of the given copulas, or of the best automatic ones."""
        if copulas is not None or len(self._margins) == 1:
            return [self._fit(copula) for copula in copulas or [IndependenceCopula()]]
        independent, gaussians = self._fit(IndependenceCopula()), self._gaussians()
        gaussian = max(gaussians, key=self._penalized_loglik)
        archimedeans = self._archimedeans(independent, gaussians[0], gaussian)
        if prefers_archimedean and archimedeans:
            return archimedeans
        students = [self._student(gaussian)] if self._has_joint_tails(gaussian) else []
        return [independent, gaussian, *students, *archimedeans]

    def _gaussians(self) -> list[JointFit]:
        """Fit each structure, the one with equal correlations first."""
        if len(self._margins) == 2:
            return [self._fit(GaussianCopula())]
        copulas = [
            GaussianCopula(structure=name)
            for name in ("exchangeable", "ar1", "unstructured")
        ]
        scatter = scatter_of(self._evaluated[0].scores, self._weights)
        shrinkage = round(empirical_bayes_shrinkage(scatter, self._weights.sum()), 2)
        if shrinkage > 0.02:
            copulas.append(GaussianCopula(shrinkage=shrinkage))
        return list(map(self._fit, copulas))

    def _has_joint_tails(self, gaussian: JointFit) -> bool:
        """See whether tail dependence helps at all, before a costly Student fit."""
        estimate, points = gaussian.model.copula, gaussian.points
        students = (StudentLaw(estimate.attributes["corr_"], df) for df in (6.0, 25.0))
        best = max(self._weights @ law.logpdf(points) for law in students)
        return bool(
            best > self._weights @ estimate.law.logpdf(points) + self._price / 2
        )

    def _student(self, gaussian: JointFit) -> JointFit:
        settings = gaussian.model.copula.family.get_params()
        return self._fit(
            StudentCopula(
                structure=settings["structure"], shrinkage=settings["shrinkage"]
            )
        )

    def _archimedeans(
        self, independent: JointFit, equal: JointFit, gaussian: JointFit
    ) -> list[JointFit]:
        """Return the best three, unless equal correlations already fit badly."""
        dim = len(self._margins)
        gain = max(
            self._penalized_loglik(gaussian) - self._penalized_loglik(independent), 0.0
        )
        sign = np.sign(equal.model.copula.attributes["corr_"][0, 1])
        if self._penalized_loglik(gaussian) - self._penalized_loglik(
            equal
        ) > 0.2 * gain + self._price or (sign <= 0 and dim > 2):
            return []
        fits = map(self._fit, archimedean_candidates(dim, sign))
        return sorted(fits, key=self._penalized_loglik, reverse=True)[:3]
