"""Copulas as scikit-learn estimators, and clustering built on them."""

from skcopula.cluster.agglomeration._estimator import CopulaAgglomeration
from skcopula.cluster.mixture._discriminant import CopulaDiscriminantAnalysis
from skcopula.cluster.mixture._estimator import CopulaMixture
from skcopula.families._independence import IndependenceCopula
from skcopula.families.archimedean._clayton import ClaytonCopula
from skcopula.families.archimedean._frank import FrankCopula
from skcopula.families.archimedean._gumbel import GumbelCopula
from skcopula.families.archimedean._joe import JoeCopula
from skcopula.families.elliptical._gaussian import GaussianCopula
from skcopula.families.elliptical._student import StudentCopula
from skcopula.inference._selector import CopulaSelector
from skcopula.joint import JointDistribution
from skcopula.margins._pseudo_observations import PseudoObservations

__version__ = "0.1.0"

__all__ = [
    "ClaytonCopula",
    "CopulaAgglomeration",
    "CopulaDiscriminantAnalysis",
    "CopulaMixture",
    "CopulaSelector",
    "FrankCopula",
    "GaussianCopula",
    "GumbelCopula",
    "IndependenceCopula",
    "JoeCopula",
    "JointDistribution",
    "PseudoObservations",
    "StudentCopula",
]
