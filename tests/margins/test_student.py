"""The fast paths of Student margins, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skcopula import JointDistribution
from skcopula.margins._student_fit import fit_student


def fitted(x, weights=None):
    model = JointDistribution(margins="t").fit(x[:, None], sample_weight=weights)
    return list(model.margins_[0].params.values())


@pytest.mark.parametrize("df", [0.5, 1.5, 4, 30, 1e6])
@pytest.mark.parametrize("seed", range(3))
def test_the_likelihood_is_no_lower_than_scipys(df, seed):
    x = stats.t(df, 3, 2).rvs(400, random_state=seed)
    assert stats.t.nnlf(fitted(x), x) < stats.t.nnlf(stats.t.fit(x), x) + 1e-6
    assert (fit_student(x, np.ones(400)) is None) == (df < 1)


def test_light_tails_give_the_normal_limit():
    x = np.random.default_rng(0).uniform(size=500)
    df, *rest = fitted(x)
    assert df > 1e8
    assert_allclose(rest, [x.mean(), x.std()], rtol=1e-6)


def test_weights_count_as_repeats_in_any_unit():
    x, counts = stats.t(3).rvs(200, random_state=0), np.tile([1, 4], 100)
    expected = np.multiply(fitted(x.repeat(counts)), [1, 1e-9, 1e-9])
    assert_allclose(fitted(1e-9 * x, counts), expected, rtol=1e-5)


@pytest.mark.parametrize("df", [0.3, 1, 3.7, 200, 1e9, np.inf])
def test_many_quantiles_are_scipys(df):
    margin = JointDistribution(margins=[stats.t(df, 1, 2)])._table().margins[0]
    levels = np.append(0, special.ndtr(np.linspace(-9, 0, 2000)))
    assert_allclose(1 - margin.ppf(levels), 2 * stats.t.isf(levels, df), 1e-9, 1e-12)
    assert_allclose(margin.isf(levels) - 1, 2 * stats.t.isf(levels, df), 1e-9, 1e-12)
