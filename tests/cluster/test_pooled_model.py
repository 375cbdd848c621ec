"""The steps of the pooled model, against SciPy and against numerical derivatives."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score

from skcopula import CopulaMixture
from skcopula._data import read_table
from skcopula._numerics.hidden_normal import HiddenCells
from skcopula._numerics.intervals import Intervals
from skcopula.cluster.mixture._e_step import expect
from skcopula.cluster.mixture._encoding import Encoding
from skcopula.cluster.mixture._pooled import Transform, take_runs
from skcopula.cluster.mixture._pooled_em import PooledEM
from skcopula.cluster.mixture._priors import FINAL, SEARCH
from skcopula.cluster.mixture._rows import one_hot
from skcopula.cluster.mixture._search import Search
from skcopula.cluster.mixture._shapes import gradient_and_information
from skcopula.cluster.mixture._training import TrainingTable
from skcopula.margins._johnson_fit import shape_penalty
from tests.cluster.test_mixed_mixture import GROUPS, TABLE

COV = np.array([[1, 0.6, -0.3], [0.6, 2, 0.4], [-0.3, 0.4, 1.5]])


def steps_for(X, labels, settings=FINAL):
    data = read_table(X, column_types="auto")
    weights, known = np.ones(len(X)), np.full(len(X), -1)
    table = TrainingTable.of(CopulaMixture(), data.schema, data.cells, weights, known)
    ordered = np.empty(len(table.rows), int)
    ordered[table.index] = labels
    return PooledEM(
        Encoding.of(table.columns, np.inf).encode(table.rows), settings
    ), ordered


def start(em, labels, shapes=0.0):
    groups = one_hot(labels, labels.max() + 1)[None]
    return em.start(groups, np.full((1, 2, len(em.rows.y)), shapes))


def test_conditioning_on_exact_cells_and_on_an_interval():
    hidden, bounded = np.array([[0, 1, 1], [0, 0, 1]], bool)[..., None]
    (group,) = HiddenCells.group(hidden, bounded)
    precision, x = np.linalg.inv(COV)[None], np.array([[[0.7], [0], [0]]])
    means, covs, log_factor = group.condition(precision, precision @ x)
    filled = np.r_[0.7, means[::-1, 0, 0]]
    density = stats.multivariate_normal(cov=COV).logpdf(filled) + log_factor[0, 0]
    assert density == pytest.approx(stats.norm.logpdf(0.7))

    box = Intervals(np.full((1, 1, 1), 0.5), np.full((1, 1, 1), np.inf))
    curvatures, logs = group.truncate(means, covs, box, np.ones((1, 1), bool))
    cov = group.scatter(covs, curvatures, np.ones((1, 1)), 3)[0, :0:-1, :0:-1]
    given = COV[1:, 1:] - np.outer(COV[0, 1:], COV[0, 1:])
    draws = np.random.default_rng(0).multivariate_normal(0.7 * COV[0, 1:], given, 10**6)
    kept = draws[draws[:, 1] > 0.5, ::-1]
    assert np.exp(logs[0, 0]) == pytest.approx(stats.norm(-0.21, np.sqrt(1.41)).sf(0.5))
    assert_allclose(means[:, 0, 0], kept.mean(axis=0), atol=0.01)
    assert_allclose(cov, np.cov(kept.T), atol=0.015)


def test_every_iteration_gains_by_itself():
    """The loop cannot hide a loss by stopping."""
    em, labels = steps_for(TABLE, np.arange(len(TABLE)) % 2)
    state, objectives = start(em, labels), []
    for _ in range(25):
        state = em.reshape(state, em.all_shapes)
        objectives.append(state.objective[0])
    assert np.diff(objectives).min() > -1e-6
    assert objectives[-1] > objectives[0] + 0.1


def test_the_gradient_by_the_shapes():
    em, labels = steps_for(TABLE, GROUPS)
    state = start(em, labels, 0.3)

    def objective(shapes):
        moved = expect(em.rows, Transform.of(em.rows, shapes), state.parameters)
        return moved.objective[0] * em.rows.total - shape_penalty(shapes)[0]

    shapes = state.transform.shapes
    numerical = [
        (objective(shapes + step) - objective(shapes - step)) / 2e-6
        for step in 1e-6 * np.eye(4).reshape(4, 1, 2, 2)
    ]
    assert_allclose(
        gradient_and_information(em.rows, state)[0][0], numerical, atol=0.01
    )


def test_the_objective_is_the_stated_one():
    rng, y = np.random.default_rng(0), np.arange(200) % 2
    X = (
        rng.multivariate_normal(np.zeros(3), COV, 200) * (1 + y[:, None])
        + 3 * y[:, None]
    )
    em, labels = steps_for(X, y)
    em = replace(em, rows=replace(em.rows, log_background=None))
    state = start(em, labels)
    fit, y = take_runs(state.parameters, 0), em.rows.y.T
    weight, blur = fit.prior.covariance_rows, em.rows.variances[:, 0] + fit.prior.ridge
    terms, penalty = [], 3 if fit.prior.is_diagonal else 6
    for share, mean, cov in zip(fit.weights, fit.means, fit.covariances, strict=True):
        loglik = stats.multivariate_normal(mean, cov).logpdf(y)
        terms.append(np.log(share) + loglik - np.diag(np.linalg.inv(cov)) @ blur / 2)
        ratio = np.linalg.solve(cov, fit.common_covariance)
        penalty += weight / 2 * (np.trace(ratio) - np.log(np.linalg.det(ratio)) - 3)
        penalty += 3 * np.log1p(100 / weight)
    total = (special.logsumexp(terms, axis=0) + em.rows.log_constant).sum() - penalty
    assert state.objective[0] * 200 == pytest.approx(total)


def test_split_and_merge_leaves_a_local_optimum():
    rng, y = np.random.default_rng(0), np.arange(300) % 3
    X = rng.normal(size=(300, 2)) + np.c_[np.array([0, 30, 40])[y], np.zeros(300)]
    em, wrong = steps_for(X, np.where(y > 0, 2, X[:, 1] > 0), SEARCH)
    truth = steps_for(X, y)[1]
    stuck = em.advance(start(em, wrong), 20, reshape=False)
    assert adjusted_rand_score(truth, stuck.responsibilities[0].argmax(axis=0)) < 0.6
    moved = Search(em, 3, rng, None).improved(stuck, 1)
    assert adjusted_rand_score(truth, moved.responsibilities[0].argmax(axis=0)) == 1
