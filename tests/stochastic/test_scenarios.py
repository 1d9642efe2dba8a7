import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import gaussian_kde

from stochastic.backward import backward_reduction
from stochastic.density import sample_density


def test_samples_follow_scipys_kernel_density():
    rng = np.random.default_rng(0)
    points = rng.exponential(size=(30, 3)) @ rng.normal(size=(3, 3))
    drawn, density = sample_density(points, 40_000, rng), gaussian_kde(points.T)
    assert np.cov(drawn.T) == pytest.approx(np.cov(points.T, ddof=0) + density.covariance, rel=0.05)
    for corner in points[:4]:
        share = density.marginal(0).integrate_box_1d(-np.inf, corner[0])
        assert (drawn[:, 0] < corner[0]).mean() == pytest.approx(share, abs=0.01)


def test_a_density_needs_no_more_days_than_steps():
    rng = np.random.default_rng(1)
    points = rng.normal(size=(5, 96))
    drawn = sample_density(points, 50, rng)
    assert np.linalg.matrix_rank(drawn - points.mean(axis=0)) == 4
    assert cdist(sample_density(points, 50, rng, bandwidth=0), points).min(axis=1).max() == 0


@pytest.mark.parametrize("seed", range(5))
def test_backward_reduction_deletes_what_is_missed_least(seed):
    points = np.random.default_rng(seed).normal(size=(14, 4))
    kept = range(14)
    for count in range(13, 0, -1):
        kept, before = backward_reduction(points, count)[0], kept
        options = [np.setdiff1d(before, k) for k in before]
        distances = [cdist(points, points[each]).min(axis=1).mean() for each in [kept, *options]]
        assert set(kept) < set(before)
        assert distances[0] == pytest.approx(min(distances))


def test_deleted_and_equal_scenarios_give_their_probability_to_the_nearest():
    points = np.array([[0.0], [0.0], [1.0], [10.0], [10.0], [10.0]])
    assert [list(each) for each in backward_reduction(points, 2)] == [[0, 3], [0.5, 0.5]]
    assert list(backward_reduction(points, 5)[1] * 6) == [2, 1, 3]
