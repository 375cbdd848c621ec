"""Copulas in arbitrary precision, from their definitions alone."""

import re

import mpmath as mp
import numpy as np
from scipy import stats

from skcopula import GaussianCopula, IndependenceCopula, StudentCopula


def _documented(copula):
    """Return the formulas in the class's docstring, and the names that they use."""
    names = dict(vars(mp))
    for name in ("theta", "delta", "alpha", "beta"):
        if getattr(copula, name, None) is not None:
            names[name] = mp.mpf(getattr(copula, name))
    pattern = r"``(phi\(u\)|psi\(t\)|A\(t\)|C\(u, v\)) = (.+?)``"
    return dict(re.findall(pattern, " ".join(copula.__doc__.split()))), names


def is_documented(copula):
    return bool(_documented(copula)[0])


def generator_pair(copula):
    """Evaluate the generator and its inverse exactly as the class documents them."""
    found, names = _documented(copula)
    return (
        eval("lambda u: " + found["phi(u)"], names),
        eval("lambda t: " + found["psi(t)"], names),
    )


def documented_cdf(copula):
    """Return the unrotated cdf, from a generator, a Pickands function or itself."""
    found, names = _documented(copula)
    if "phi(u)" in found:
        phi, psi = generator_pair(copula)
        return lambda point: psi(mp.fsum(map(phi, point)))
    if "A(t)" in found:
        pickands = eval("lambda t: " + found["A(t)"], names)
        return lambda p: (p[0] * p[1]) ** pickands(mp.log(p[1]) / mp.log(p[0] * p[1]))
    function = eval("lambda u, v: " + found["C(u, v)"], names)
    return lambda point: function(*point)


def _unrotate(copula, point):
    flipped = {0: [], 90: [0], 270: [1], 180: range(len(point))}[copula.rotation]
    return [1 - mp.mpf(u) if j in flipped else mp.mpf(u) for j, u in enumerate(point)]


def _derivative(function, x, order, scale):
    """Return a central difference whose step is far below the wanted accuracy."""
    step = scale * mp.mpf(10) ** (-18 if order == 1 else -9)
    terms = (
        (-1) ** k * mp.binomial(order, k) * function(x + (mp.mpf(order) / 2 - k) * step)
        for k in range(order + 1)
    )
    return mp.fsum(terms) / step**order


def _mixed_derivative(cdf, point, done=()):
    if not point:
        return cdf(done)
    first, *rest = point
    return _derivative(
        lambda u: _mixed_derivative(cdf, rest, (*done, u)),
        first,
        1,
        first * (1 - first),
    )


def _documented_density(copula, point):
    point = _unrotate(copula, point)
    if len(point) <= 3:
        return _mixed_derivative(documented_cdf(copula), point)
    phi, psi = generator_pair(copula)
    # The same derivative by the chain rule, which avoids 2^d terms.
    total = mp.fsum(map(phi, point))
    with mp.workdps(420):
        slopes = mp.fprod(_derivative(phi, u, 1, u * (1 - u)) for u in point)
    return _derivative(psi, total, len(point), total) * slopes


def univariate_cdf(x, df):
    if df is None:
        return mp.ncdf(x)
    tail = mp.betainc(df / 2, 0.5, 0, df / (df + x * x), regularized=True) / 2
    return tail if x < 0 else 1 - tail


def quantile(u, df):
    u = mp.mpf(u)
    if u >= 0.5:
        return -quantile(1 - u, df) if u > 0.5 else mp.mpf(0)
    x = mp.mpf(stats.t.ppf(float(u), np.inf if df is None else float(df)))
    for _ in range(3):  # Newton's method doubles the correct digits each time
        x -= (univariate_cdf(x, df) - u) / radial_density(x * x, 1, df)
    return x


def radial_density(distance, dim, df):
    if df is None:
        return mp.exp(-distance / 2) / (2 * mp.pi) ** (mp.mpf(dim) / 2)
    constant = mp.gamma((df + dim) / 2) / mp.gamma(df / 2)
    kernel = (1 + distance / df) ** (-(df + dim) / 2)
    return constant * kernel / (df * mp.pi) ** (mp.mpf(dim) / 2)


def _elliptical_parameters(copula):
    df = mp.mpf(copula.df) if isinstance(copula, StudentCopula) else None
    return mp.mpf(copula.corr), df


def _elliptical_density(copula, point):
    """The cdf is an integral of the joint density, so this is its mixed derivative."""
    r, df = _elliptical_parameters(copula)
    x, dim = [quantile(u, df) for u in point], len(point)
    top = 1 + (dim - 1) * r
    distance = (mp.fsum(x, squared=True) - r * mp.fsum(x) ** 2 / top) / (1 - r)
    joint = radial_density(distance, dim, df) / mp.sqrt(top * (1 - r) ** (dim - 1))
    return joint / mp.fprod(radial_density(value**2, 1, df) for value in x)


def logpdf(copula, point, rough_size):
    """Return the log-density. ``rough_size`` only sets how many digits are carried."""
    if isinstance(copula, IndependenceCopula):
        with mp.workdps(40 + 30 * len(point)):
            return float(mp.log(_mixed_derivative(mp.fprod, list(map(mp.mpf, point)))))
    if isinstance(copula, GaussianCopula | StudentCopula):
        with mp.workdps(40):
            return float(mp.log(_elliptical_density(copula, point)))
    lost = abs(rough_size) / 2 if np.isfinite(rough_size) and len(point) <= 3 else 0
    lost += min(abs(copula.theta), 500) / 2
    with mp.workdps(int((420 if len(point) > 3 else 170) + 10 * len(point) + lost)):
        density = _documented_density(copula, point)
        return float(mp.log(density))


def cdf(copula, point):
    """Return the distribution function of two columns."""
    u, v = map(mp.mpf, point)
    if isinstance(copula, GaussianCopula | StudentCopula):
        with mp.workdps(25):
            return float(_elliptical_cdf(copula, min(u, v), max(u, v)))
    with mp.workdps(400):
        value = documented_cdf(copula)(_unrotate(copula, point))
        rotated = {0: value, 90: v - value, 270: u - value, 180: u + v - 1 + value}
        return float(rotated[copula.rotation])


def _elliptical_cdf(copula, u, v):
    r, df = _elliptical_parameters(copula)
    x, y = quantile(u, df), quantile(v, df)

    def integrand(s):
        stretch = 1 if df is None else (df + s * s) / (df + 1)
        room = (y - r * s) / mp.sqrt((1 - r * r) * stretch)
        return radial_density(s * s, 1, df) * univariate_cdf(room, df and df + 1)

    peak = integrand(x)
    breaks = [x - gap * (1 + abs(x)) for gap in (1, 0.1, 0.01, 0)]
    if y / r < x:
        breaks = sorted([*breaks, y / r])
    return peak * mp.quad(lambda s: integrand(s) / peak, [-mp.inf, *breaks])
