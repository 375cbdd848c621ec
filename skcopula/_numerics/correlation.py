"""Correlation matrices: patterns, repair, maximum likelihood and shrinkage."""

import math

import numpy as np
from scipy import linalg, optimize, special

from skcopula._numerics.blocks import SMALL_MATRIX
from skcopula._numerics.ranks import normalise_products
from skcopula._numerics.solvers import maximise_scalar
from skcopula._utils.typing import Floats

STRUCTURES = ("unstructured", "exchangeable", "ar1")
# Estimates stay this far from singular, so that densities keep eight digits.
SMALLEST_EIGENVALUE = 1e-8


def patterned_matrix(structure: str, value: float, dim: int) -> Floats:
    """Return the AR(1) matrix of ``value``, or else the one of equal correlations."""
    lags = np.abs(np.subtract.outer(np.arange(dim), np.arange(dim)))
    return float(value) ** (lags if structure == "ar1" else np.minimum(lags, 1))


def pattern_bounds(structure: str, dim: int) -> tuple[float, float]:
    """Return the range in which a patterned matrix is safely positive definite."""
    high = 1 - SMALLEST_EIGENVALUE
    return (-high if structure == "ar1" else -high / (dim - 1)), high


def is_nearly_singular(correlation: Floats) -> bool:
    """Tell whether an estimate has stopped at the edge of the admissible matrices."""
    if len(correlation) == 2:
        return bool(1 - abs(correlation[0, 1]) < 4 * SMALLEST_EIGENVALUE)
    return bool(np.linalg.eigvalsh(correlation)[0] < 4 * SMALLEST_EIGENVALUE)


def repair(matrix: Floats) -> Floats:
    """Return a positive definite correlation matrix close to a symmetric one.

    A negative eigenvalue shows how large the estimation error is, so every
    eigenvalue is raised to that size. The nearest matrix would be singular, and give
    almost every row a density of zero.
    """
    values, vectors = np.linalg.eigh(matrix)
    if values[0] >= SMALLEST_EIGENVALUE:
        return matrix
    floor = max(-values[0], SMALLEST_EIGENVALUE)
    return normalise_products((vectors * np.maximum(values, floor)) @ vectors.T)


def inverse_cholesky(matrix: Floats) -> Floats:
    """Return the lower triangular W for which W·matrix·Wᵀ is the identity."""
    # Called for small matrices in inner loops, where NumPy's wrappers cost the most.
    factor, failed = linalg.lapack.dpotrf(matrix, lower=1)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return linalg.lapack.dtrtri(factor, lower=1)[0]


def whiteners_of(matrices: Floats) -> Floats:
    """Do as :func:`inverse_cholesky` for a stack of matrices."""
    if (dim := matrices.shape[-1]) <= 8:
        return np.linalg.inv(np.linalg.cholesky(matrices))
    # NumPy's inverse makes no use of the triangle, and takes several times as long.
    found = [inverse_cholesky(matrix) for matrix in matrices.reshape(-1, dim, dim)]
    return np.array(found).reshape(matrices.shape)


def normal_log_likelihood(correlation: Floats, scatter: Floats) -> float:
    """Return −½(log det R + tr R⁻¹S), or −inf where R is not positive definite."""
    try:
        whitener = inverse_cholesky(correlation)
    except np.linalg.LinAlgError:
        return -np.inf
    trace = np.vdot(whitener @ scatter, whitener)
    return float(np.log(whitener.diagonal()).sum() - 0.5 * trace)


def mle_correlation(
    scatter: Floats,
    structure: str,
    start: Floats | None = None,
    tolerance: float = 1e-13,
) -> tuple[Floats, bool]:
    """Maximise the normal likelihood over the correlation matrices of a structure.

    ``scatter`` is the mean of z·zᵀ. Scaling it to a unit diagonal gives the maximum
    only if its diagonal is one already. Also returns whether the search converged.
    """
    if len(scatter) == 2:
        return _mle_of_pair(scatter), True
    scales = np.sqrt(np.maximum(np.diag(scatter), SMALLEST_EIGENVALUE))
    normalised = repair(normalise_products(scatter))
    scatter = normalised * np.outer(scales, scales)
    if structure != "unstructured":
        return _mle_of_pattern(
            scatter, structure, normalised if start is None else start, tolerance
        ), True
    starts = [normalised] if start is None else [normalised, start]
    values = [normal_log_likelihood(matrix, scatter) for matrix in starts]
    return _fisher_scoring(scatter, starts[np.argmax(values)], max(values), tolerance)


def _mle_of_pair(scatter: Floats) -> Floats:
    (first, product), (_, second) = scatter.tolist()
    squares = max(first + second, 2 * SMALLEST_EIGENVALUE)
    high = 1 - SMALLEST_EIGENVALUE
    # The best root of r³ − b·r² + (a − 1)·r − b has the sign of b. The cubic is convex
    # beyond b/3 and that root is its largest, so Newton's method falls to it from 1.
    size, root = abs(product), 1.0
    for _ in range(200):
        value = ((root - size) * root + squares - 1) * root - size
        slope = (3 * root - 2 * size) * root + squares - 1
        if value <= 0 or slope <= 0 or value < 1e-17 * slope:
            break
        root -= value / slope
    root = math.copysign(min(root, high), product)
    return np.array([[1.0, root], [root, 1.0]])


def _mle_of_pattern(
    scatter: Floats, structure: str, guess: Floats, tolerance: float
) -> Floats:
    dim = len(scatter)
    low, high = pattern_bounds(structure, dim)

    def matrix_at(logit: float) -> Floats:
        return patterned_matrix(
            structure, low + (high - low) * special.expit(logit), dim
        )

    share = (np.diag(guess, 1).mean() - low) / (high - low)
    best = maximise_scalar(
        lambda logit: normal_log_likelihood(matrix_at(logit), scatter),
        special.logit(np.clip(share, 1e-4, 1 - 1e-4)),
        (-19.0, 19.0),
        feasible=0.0,
        spacing=1e-3,
        tolerance=tolerance,
    )
    return matrix_at(best)


def _fisher_scoring(
    scatter: Floats, correlation: Floats, value: float, tolerance: float
) -> tuple[Floats, bool]:
    """Iterate R ← S + RΛR, with the diagonal Λ that keeps the diagonal of R at one."""
    shortfall = 1 - np.diag(scatter)
    # Columns that repeat each other make the equations for Λ singular.
    ridge = 1e-13 * np.eye(len(scatter))
    # Full steps are almost exact unless the diagonal of S is far from one.
    may_overshoot = abs(shortfall).max() > 0.2
    for _ in range(1000):
        multipliers = np.linalg.solve(correlation**2 + ridge, shortfall)
        direction = scatter + (correlation * multipliers) @ correlation - correlation
        direction = (direction + direction.T) / 2
        np.fill_diagonal(direction, 0.0)
        gain, step = 0.0, np.zeros_like(direction)
        for length in 0.5 ** np.arange(20):
            trial = normal_log_likelihood(correlation + length * direction, scatter)
            if trial - value > gain:
                gain, step = trial - value, length * direction
                if not may_overshoot:
                    break
            elif gain > 0 or abs(trial - value) < tolerance:
                break
        correlation, value = correlation + step, value + gain
        if gain < tolerance:
            return correlation, True
    return correlation, False


def invert_many(matrices: Floats) -> tuple[Floats, Floats]:
    """Return the inverses of positive definite matrices, and half their log-determinants."""
    if matrices.shape[1] <= SMALL_MATRIX and matrices.flags.f_contiguous:
        # Gauss–Jordan elimination, which needs no pivoting here.
        swept, pivots = matrices.T.copy(), np.empty(matrices.T.shape[1:])
        for j in range(len(swept)):
            pivots[j], swept[j, j] = swept[j, j], 1.0
            row, column = swept[j] / pivots[j], swept[:, j].copy()
            swept[:, j] = 0.0
            swept -= column[:, None] * row
            swept[j] = row
        if (pivots > 0).all():
            return swept.T, np.log(pivots).sum(axis=0) / 2
    factor = np.linalg.cholesky(matrices)
    diagonal = np.einsum("nii->ni", factor)
    # Substitution for all rows at once is quicker than LAPACK on each small matrix.
    inverse = np.zeros(factor.shape)
    for j in range(factor.shape[1]):
        inverse[:, j, :j] = -(factor[:, j, None, :j] @ inverse[:, :j, :j])[:, 0]
        inverse[:, j, j] = 1.0
        inverse[:, j, : j + 1] /= diagonal[:, j, None]
    return inverse.transpose(0, 2, 1) @ inverse, np.log(diagonal).sum(axis=1)


def wishart_evidence(
    eigenvalues: Floats, n_rows: Floats | float, prior_rows: Floats | float
) -> Floats:
    """Return the log marginal likelihood of rows under an inverse-Wishart prior.

    The last axis of ``eigenvalues`` holds those of the rows' mean scatter, whitened by
    the prior's mean; the other axes broadcast. The prior weighs as much as
    ``prior_rows`` rows. Terms in ``n_rows`` alone are left out.
    """
    dim = eigenvalues.shape[-1]
    count, prior = np.expand_dims(n_rows, -1), np.expand_dims(prior_rows, -1)
    halves = (prior + dim + 1 - np.arange(dim)) / 2
    terms = special.gammaln(halves + count / 2) - special.gammaln(halves)
    terms -= 0.5 * count * np.log(prior / 2)
    stretch = np.log1p(count * np.maximum(eigenvalues, 0.0) / prior)
    return (terms - 0.5 * (count + prior + dim + 1) * stretch).sum(axis=-1)


def empirical_bayes_shrinkage(scatter: Floats, n_rows: float) -> float:
    """Return the shrinkage toward the identity that maximises the marginal likelihood."""
    eigenvalues = np.linalg.eigvalsh(normalise_products(scatter))
    result = optimize.minimize_scalar(
        lambda logit: -wishart_evidence(eigenvalues, n_rows, n_rows * np.exp(logit)),
        bounds=(-9.0, 9.0),
        method="bounded",
    )
    return float(special.expit(result.x))
