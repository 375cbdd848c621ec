import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcopula import PseudoObservations


@pytest.mark.parametrize("order", list(itertools.permutations(range(4))))
def test_ties_in_any_row_order(order):
    X, expected = np.array([[1], [1], [2], [3]]), np.array([[0.3], [0.3], [0.6], [0.8]])
    assert_allclose(
        PseudoObservations().fit_transform(X[list(order)]), expected[list(order)]
    )


@pytest.mark.parametrize("ties", ["average", "min", "max"])
def test_weighted_ranks_equal_scipy_on_repeated_rows(ties):
    X = np.random.default_rng(0).integers(9, size=(40, 2))
    weights = np.resize([2, 1, 0, 1], 40)
    repeated = X.repeat(weights, axis=0)
    fitted = PseudoObservations(ties).fit(X, sample_weight=weights)
    assert_allclose(
        fitted.transform(repeated), stats.rankdata(repeated, ties, axis=0) / 41
    )


def test_new_values_are_interpolated_held_inside_and_inverted():
    fitted = PseudoObservations().fit([[1], [1], [2], [3]])
    assert_allclose(fitted.transform([[-1e9], [1.5], [1e9]]).ravel(), [0.3, 0.45, 0.8])
    assert_allclose(
        fitted.inverse_transform([[0], [0.45], [0.7], [1]]).ravel(), [1, 1.5, 2.5, 3]
    )
    with pytest.raises(ValueError, match="unit cube"):
        fitted.inverse_transform([[2.0]])
