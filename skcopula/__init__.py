"""Copulas as scikit-learn estimators, and clustering built on them."""

from skcopula import actuarial, datasets, inference, measures, plot, risk
from skcopula._storage.files import load, save
from skcopula._version import __version__ as __version__
from skcopula.cluster.agglomeration._estimator import CopulaAgglomeration
from skcopula.cluster.mixture._discriminant import CopulaDiscriminantAnalysis
from skcopula.cluster.mixture._estimator import CopulaMixture
from skcopula.constructions._axioms import check_copula
from skcopula.constructions._continuous_mixture import ContinuousMixtureCopula
from skcopula.constructions._convex import ConvexCopula
from skcopula.constructions._frailty import FrailtyCopula
from skcopula.constructions._glued import GluedCopula
from skcopula.constructions._inversion import InversionCopula
from skcopula.constructions._markov_product import MarkovProductCopula
from skcopula.constructions._maxima import MaximaCopula
from skcopula.constructions._nested import NestedArchimedeanCopula
from skcopula.constructions._quadratic_sections import QuadraticSectionsCopula
from skcopula.constructions._symmetries import ReflectedCopula, TransposedCopula
from skcopula.constructions._vine import VineCopula
from skcopula.families._fgm import FGMCopula
from skcopula.families._independence import IndependenceCopula
from skcopula.families._plackett import PlackettCopula
from skcopula.families.archimedean._ali_mikhail_haq import AliMikhailHaqCopula
from skcopula.families.archimedean._bb1 import BB1Copula
from skcopula.families.archimedean._bb6 import BB6Copula
from skcopula.families.archimedean._bb7 import BB7Copula
from skcopula.families.archimedean._bb8 import BB8Copula
from skcopula.families.archimedean._clayton import ClaytonCopula
from skcopula.families.archimedean._custom import ArchimedeanCopula
from skcopula.families.archimedean._frank import FrankCopula
from skcopula.families.archimedean._gumbel import GumbelCopula
from skcopula.families.archimedean._gumbel_barnett import GumbelBarnettCopula
from skcopula.families.archimedean._joe import JoeCopula
from skcopula.families.archimedean._nelsen2 import Nelsen2Copula
from skcopula.families.archimedean._nelsen12 import Nelsen12Copula
from skcopula.families.elliptical._gaussian import GaussianCopula
from skcopula.families.elliptical._student import StudentCopula
from skcopula.families.extreme_value._custom import ExtremeValueCopula
from skcopula.families.extreme_value._galambos import GalambosCopula
from skcopula.families.extreme_value._husler_reiss import HuslerReissCopula
from skcopula.families.extreme_value._tawn import TawnCopula
from skcopula.families.singular._bounds import ComonotoneCopula, CountermonotoneCopula
from skcopula.families.singular._cuadras_auge import CuadrasAugeCopula
from skcopula.families.singular._cyclic_shift import CyclicShiftCopula
from skcopula.families.singular._frechet import FrechetCopula
from skcopula.families.singular._marshall_olkin import MarshallOlkinCopula
from skcopula.inference._selector import CopulaSelector
from skcopula.joint._covariates._estimator import CovariateCopula
from skcopula.joint._estimator import JointDistribution
from skcopula.margins._pseudo_observations import PseudoObservations
from skcopula.nonparametric._empirical import EmpiricalCopula
from skcopula.nonparametric._genest_rivest import GenestRivestCopula
from skcopula.nonparametric._smoothed import (
    BernsteinCopula,
    CheckerboardCopula,
    EmpiricalBetaCopula,
)
from skcopula.predict._imputer import CopulaImputer
from skcopula.predict._markov import CopulaMarkovChain
from skcopula.predict._outliers import CopulaOutlierDetector
from skcopula.predict._regression import CopulaRegressor
from skcopula.predict.synthesis._synthesizer import CopulaSynthesizer

__all__ = [
    "AliMikhailHaqCopula",
    "ArchimedeanCopula",
    "BB1Copula",
    "BB6Copula",
    "BB7Copula",
    "BB8Copula",
    "BernsteinCopula",
    "CheckerboardCopula",
    "ClaytonCopula",
    "ComonotoneCopula",
    "ContinuousMixtureCopula",
    "ConvexCopula",
    "CopulaAgglomeration",
    "CopulaDiscriminantAnalysis",
    "CopulaImputer",
    "CopulaMarkovChain",
    "CopulaMixture",
    "CopulaOutlierDetector",
    "CopulaRegressor",
    "CopulaSelector",
    "CopulaSynthesizer",
    "CountermonotoneCopula",
    "CovariateCopula",
    "CuadrasAugeCopula",
    "CyclicShiftCopula",
    "EmpiricalBetaCopula",
    "EmpiricalCopula",
    "ExtremeValueCopula",
    "FGMCopula",
    "FrailtyCopula",
    "FrankCopula",
    "FrechetCopula",
    "GalambosCopula",
    "GaussianCopula",
    "GenestRivestCopula",
    "GluedCopula",
    "GumbelBarnettCopula",
    "GumbelCopula",
    "HuslerReissCopula",
    "IndependenceCopula",
    "InversionCopula",
    "JoeCopula",
    "JointDistribution",
    "MarkovProductCopula",
    "MarshallOlkinCopula",
    "MaximaCopula",
    "Nelsen2Copula",
    "Nelsen12Copula",
    "NestedArchimedeanCopula",
    "PlackettCopula",
    "PseudoObservations",
    "QuadraticSectionsCopula",
    "ReflectedCopula",
    "StudentCopula",
    "TawnCopula",
    "TransposedCopula",
    "VineCopula",
    "actuarial",
    "check_copula",
    "datasets",
    "inference",
    "load",
    "measures",
    "plot",
    "risk",
    "save",
]


def __dir__() -> list[str]:
    # Python also binds every subpackage here, and those are not public.
    return [*__all__, "__version__"]
