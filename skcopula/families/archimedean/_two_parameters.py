"""The constructor of Joe's families with two parameters."""

from skcopula.families._parametric import ParametricCopula
from skcopula.families.archimedean._methods import GeneratorMethods


class TwoParameterCopula(GeneratorMethods, ParametricCopula):
    """An Archimedean family with the parameters θ and δ."""

    def __init__(
        self,
        theta: float | None = None,
        delta: float | None = None,
        *,
        rotation: int = 0,
        dim: int | None = None,
        method: str = "mle",
        margins: str = "empirical",
    ) -> None:
        self.theta = theta
        self.delta = delta
        self._keep_options(rotation, dim, method, margins)
