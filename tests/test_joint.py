import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from skcopula import (
    ClaytonCopula,
    CopulaSelector,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    JointDistribution,
    StudentCopula,
)

TRUTH = JointDistribution(ClaytonCopula(3), [stats.gamma(2, scale=3), stats.norm(5, 2)])
X = TRUTH.sample(600, random_state=0)


def test_gaussian_copula_with_normal_margins_is_the_multivariate_normal():
    model = JointDistribution(GaussianCopula(), "norm").fit(X)
    normal = stats.multivariate_normal(X.mean(axis=0), np.cov(X.T, ddof=0))
    points = np.vstack([X[:5], [[1e6, -1e6]]])
    assert_allclose(model.score_samples(points), normal.logpdf(points), rtol=1e-10)
    assert_allclose(model.pdf(X[0]), normal.pdf(X[0]))
    assert_allclose(model.cdf(X[:5]), normal.cdf(X[:5]), atol=2e-5)
    assert_allclose(model.sf(X[:5]), normal.cdf(2 * normal.mean - X[:5]), atol=2e-5)
    assert model.bic(X) == pytest.approx(5 * np.log(600) - 2 * normal.logpdf(X).sum())


def test_student_copula_with_t_margins_is_the_multivariate_t():
    model = JointDistribution(StudentCopula(0.4, 3), stats.t(3))
    points = [[0.3, -2], [1e8, 1e3], [-1e60, 5]]
    assert_allclose(
        model.logpdf(points),
        stats.multivariate_t(shape=[[1, 0.4], [0.4, 1]], df=3).logpdf(points),
        rtol=1e-9,
    )


def test_given_model_follows_sklars_theorem():
    U = np.column_stack(
        [margin.cdf(x) for margin, x in zip(TRUTH.margins, X.T, strict=True)]
    )
    margins = sum(
        margin.logpdf(x) for margin, x in zip(TRUTH.margins, X.T, strict=True)
    )
    assert_allclose(TRUTH.logpdf(X), ClaytonCopula(3).logpdf(U) + margins, rtol=1e-9)
    assert_allclose(TRUTH.cdf(X), ClaytonCopula(3).cdf(U))
    assert_allclose(TRUTH.sf(X), ClaytonCopula(3).sf(U), atol=1e-14)
    assert TRUTH.cdf([4, np.inf]) == pytest.approx(TRUTH.margins[0].cdf(4))
    assert TRUTH.logpdf([-1, 5]) == -np.inf
    assert np.isfinite(TRUTH.logpdf([[1e6, 5], [1e-200, -1e6]])).all()
    assert min(stats.kstest(u, "uniform").pvalue for u in U.T) > 0.01


def test_joint_fit_matches_a_general_optimiser():
    def loss(logs):
        theta, shape, scale, mean, deviation = np.exp(logs)
        margins = [stats.gamma(shape, scale=scale), stats.norm(mean, deviation)]
        return -JointDistribution(ClaytonCopula(theta), margins).score(X)

    reference = optimize.minimize(loss, np.log([3, 2, 3, 5, 2]))
    two_step, joint = (
        JointDistribution(ClaytonCopula(), ["gamma", "norm"], method=method).fit(X)
        for method in ("ifm", "mle")
    )
    assert joint.score(X) == pytest.approx(-reference.fun, abs=1e-8)
    assert joint.copula_.theta_ == pytest.approx(np.exp(reference.x[0]), rel=1e-3)
    assert joint.score(X) > two_step.score(X) + 1e-4
    assert joint.n_parameters_ == 5


@pytest.mark.parametrize("method", ["ifm", "mle"])
@pytest.mark.parametrize(
    "margins", ["auto", "kde", {"norm", "gamma", "lognorm"}], ids=["auto", "kde", "set"]
)
def test_selector_inside(method, margins):
    selector = CopulaSelector([GaussianCopula(), ClaytonCopula(), GumbelCopula()])
    model = JointDistribution(selector, margins, method=method).fit(X)
    assert isinstance(model.copula_.best_estimator_, ClaytonCopula)
    assert model.copula_.kendall_tau() == pytest.approx(0.6, abs=0.05)
    if isinstance(margins, set):
        assert [margin.name for margin in model.margins_] == ["gamma", "norm"]
    assert stats.ks_2samp(model.sample(5000, 0)[:, 0], X[:, 0]).statistic < 0.06


@pytest.mark.parametrize("method", ["ifm", "mle"])
def test_margins_by_name_and_frozen_ones_stay(method):
    table = pd.DataFrame(X, columns=["loss", "age"])
    model = JointDistribution(
        ClaytonCopula(), {"age": stats.norm(5, 2), 0: "gamma"}, method=method
    ).fit(table)
    assert model.margins_[1].params == {"loc": 5, "scale": 2}
    assert model.n_parameters_ == 3
    reused = JointDistribution(ClaytonCopula(), model.margins_, method=method).fit(
        table[:100]
    )
    assert reused.margins_[0].params == model.margins_[0].params
    assert reused.n_parameters_ == 1


def test_frozen_margins_are_checked():
    with pytest.raises(
        ValueError, match=r"no finite density at the value .* of column 0"
    ):
        JointDistribution(margins=stats.expon(3)).fit(X)
    with pytest.raises(ValueError, match="invalid parameters"):
        JointDistribution(margins=stats.gamma(-1)).fit(X)


def test_scenarios_from_real_returns(real_data):
    returns = real_data("dependence/rdj").drop(columns="Date")
    scenarios = (
        JointDistribution(StudentCopula(), margins="t").fit(returns).sample(10_000, 0)
    )
    assert_allclose(
        np.quantile(scenarios, 0.05, axis=0), returns.quantile(0.05), rtol=0.1
    )
    assert_allclose(
        stats.spearmanr(scenarios)[0], stats.spearmanr(returns)[0], atol=0.04
    )


def test_the_joint_fit_is_the_same_in_blocks():
    truth = JointDistribution(FrankCopula(4), stats.logistic())
    X, model = (
        truth.sample(500, 0),
        JointDistribution(FrankCopula(), "norm", method="mle"),
    )
    whole = model.fit(X).score_samples(X)
    assert model.fit(X.repeat(70, axis=0)).score_samples(X) == pytest.approx(
        whole, abs=1e-5
    )
