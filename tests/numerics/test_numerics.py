import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcopula._numerics import logspace, ranks, student, truncated
from skcopula._numerics.correlation import invert_many, wishart_evidence
from skcopula._numerics.points import ScorePoints
from skcopula._numerics.solvers import maximise_scalar


@pytest.mark.parametrize(
    ("ours", "exact", "points"),
    [
        (
            logspace.log1mexp,
            lambda x: mp.log(1 - mp.exp(x)),
            [-700, -30, -0.7, -0.6, -1e-200],
        ),
        (
            logspace.log_softplus,
            lambda x: mp.log(mp.log(1 + mp.exp(x))),
            [-900, -30, 0, 900],
        ),
        (logspace.log_cosh, lambda x: mp.log(mp.cosh(x)), [-900, 1e-9, 2, 301]),
        (
            logspace.log_exponential_cdf,
            lambda x: mp.log(1 - mp.exp(-mp.exp(x))),
            [-900, -30, 0, 3],
        ),
    ],
)
def test_log_space(ours, exact, points):
    with mp.workdps(500):
        expected = [float(exact(mp.mpf(x))) for x in points]
    assert_allclose(ours(np.array(points, dtype=float)), expected, rtol=1e-14)


@pytest.mark.parametrize("df", [0.2, 0.5, 1, 4.5, 100, 1e5])
def test_student_quantiles(df):
    scores = np.array([0.013, 0.7, 3.01, 7.99, 8.5, 20, 60])
    angles = student.angles_from_scores(scores, df)
    with mp.workdps(30):
        for score, angle in zip(scores, angles, strict=True):
            level = mp.log(mp.cosh(angle))
            breaks = [
                angle + step / (df * np.tanh(angle) + np.sqrt(df))
                for step in (0, 1, 4, 16, 100)
            ]
            area = mp.quad(
                lambda a, c=level: mp.exp(df * (c - mp.log(mp.cosh(a)))), breaks
            )
            log_tail = mp.log(area / mp.beta(df / 2, 0.5)) - df * level
            assert float(log_tail) == pytest.approx(stats.norm.logsf(score), rel=1e-11)
    assert_allclose(student.scores_from_angles(-angles, df), -scores, rtol=1e-10)


@pytest.mark.parametrize("n_rows", [40, 700])
def test_weighted_rank_correlations_equal_repeated_rows(n_rows):
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(n_rows, 3)) + rng.normal(size=(n_rows, 1))).round(1)
    weights = rng.integers(1, 4, n_rows)
    repeated = X.repeat(weights, axis=0)
    kendall = [[stats.kendalltau(a, b)[0] for a in repeated.T] for b in repeated.T]
    assert_allclose(ranks.kendall_matrix(X, 1.0 * weights), kendall, atol=1e-12)
    assert_allclose(
        ranks.spearman_matrix(X, 1.0 * weights),
        stats.spearmanr(repeated)[0],
        atol=1e-12,
    )


@pytest.mark.parametrize(
    ("objective", "start", "best"),
    [
        (lambda x: -np.cosh(x - 2), -4, 2),
        (lambda x: np.exp(-((x - 2) ** 2)), -1, 2),
        (lambda x: x, 0, 5),
        (lambda x: -((x + 6) ** 2), 3, -5),
        (lambda x: np.log(x + 1) - 20 * x if x > -1 else -np.inf, -4, -0.95),
    ],
)
def test_scalar_maximum(objective, start, best):
    assert maximise_scalar(objective, start, (-5, 5), feasible=0) == pytest.approx(
        best, abs=1e-6
    )


def test_wishart_evidence_is_a_product_of_predictive_densities():
    X = np.random.default_rng(0).normal(size=(6, 3))
    for prior in (0.5, 20):
        total = sum(
            stats.multivariate_t(
                shape=(prior * np.eye(3) + X[:i].T @ X[:i]) / (prior + i + 2),
                df=prior + i + 2,
            ).logpdf(X[i])
            for i in range(6)
        )
        evidence = wishart_evidence(np.linalg.eigvalsh(X.T @ X / 6), 6, prior)
        assert evidence - 9 * np.log(2 * np.pi) == pytest.approx(total)


def test_sorted_rows_are_those_of_lexsort():
    columns = np.random.default_rng(0).integers(0, [[2], [50], [3]], (3, 6000)) * 1.0
    order, is_new = ranks.sort_rows(list(columns))
    assert (order == np.lexsort(columns[::-1])).all()
    assert (columns.T[order[is_new]] == np.unique(columns.T, axis=0)).all()


@pytest.mark.parametrize("width", [1, 3, 6, 7])
def test_inverses_of_many_matrices(width):
    roots = np.random.default_rng(0).normal(size=(20, width, width + 2))
    matrices = np.asfortranarray(roots @ roots.swapaxes(1, 2))
    inverses, half_log_dets = invert_many(matrices)
    assert_allclose(inverses, np.linalg.inv(matrices), rtol=1e-9)
    assert_allclose(2 * half_log_dets, np.linalg.slogdet(matrices)[1], rtol=1e-11)


@pytest.mark.parametrize("corr", [-0.97, -0.9, 0.0, 0.4, 0.919])
@pytest.mark.parametrize(
    "box", [(-1, 0.5, 0.2, np.inf), (4, 9, 3, 3.5), (-9, -3, 2, 5), (1, 1 + 1e-7, 0, 1)]
)
def test_normal_rectangles(corr, box):
    a, b, c, d = map(mp.mpf, box)
    with mp.workdps(25):
        spread = mp.sqrt(1 - mp.mpf(corr) ** 2)

        def density(x):
            low, high = (c - corr * x) / spread, (d - corr * x) / spread
            side = (
                mp.ncdf(-low) - mp.ncdf(-high)
                if low > 0
                else mp.ncdf(high) - mp.ncdf(low)
            )
            return mp.npdf(x) * side

        shares = np.r_[0, 2.0 ** np.arange(-9, 0), 1 - 2.0 ** np.arange(-2, -10, -1), 1]
        knots = [a + (b - a) * share for share in shares.tolist()]
        peak = max(map(density, knots))
        exact = mp.log(
            peak * mp.quad(lambda x: density(x) / peak, knots, method="gauss-legendre")
        )
    lower, upper = np.array([[box[::2]], [box[1::2]]], dtype=float)
    ours = truncated.log_box(lower, upper, np.array([[[1, corr], [corr, 1]]]))[0]
    assert ours == pytest.approx(float(exact), abs=1e-8)


def test_log_tails_of_normal_scores():
    z = np.array([-1e3, -38.0, -30.1, -29.9, -1e-9, 0.0, 0.7, 8.3, 29.9, 37.0])
    with mp.workdps(400):
        exact = [float(mp.log(mp.ncdf(x))) for x in z]
    assert_allclose(ScorePoints(z).log_lower, exact, rtol=1e-12)
    assert_allclose(ScorePoints(-z).log_upper, exact, rtol=1e-12)
    assert ScorePoints(np.array([-np.inf, np.inf])).log_lower.tolist() == [-np.inf, 0]
