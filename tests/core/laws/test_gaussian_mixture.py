"""The proposal of the independent sampler."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from otdirectional._core.laws.gaussian_mixture import GaussianMixture
from tests.core.helpers import assert_follows

WEIGHTS, MEANS = np.array([0.7, 0.3]), np.array([[9.0, 1.0], [-8.0, -3.0]])
COVARIANCES = np.array([[[1.0, 0.6], [0.6, 2.0]], [[0.5, -0.3], [-0.3, 0.8]]])
MIXTURE = GaussianMixture(WEIGHTS, MEANS, np.linalg.cholesky(COVARIANCES))
PARTS = list(zip(WEIGHTS, MEANS, COVARIANCES, strict=True))

DEGENERATE = {
    "one point": np.array([[3.0, -1.0, 2.0]]),
    "copies": np.tile([3.0, -1.0, 2.0], (30, 1)),
    "origin": np.zeros((5, 2)),
    "line": np.outer(np.linspace(1, 9, 30), [1.0, 2.0, -1.0]),
    "fewer points than inputs": 4 * np.eye(3, 40),
    "outlier": np.vstack([np.eye(3), [1e4, 0.0, 0.0]]),
}


def test_the_density_is_the_weighted_sum_of_normal_ones(rng):
    points = rng.uniform(-10, 10, (20, 2))
    expected = sum(w * stats.multivariate_normal.pdf(points, m, c) for w, m, c in PARTS)
    assert_allclose(MIXTURE.log_pdf(points), np.log(expected))


@pytest.mark.parametrize("axis", [(1.0, 0.0), (0.0, 1.0), (1.0, -4.0)])
def test_samples_follow_the_density(axis, rng):
    def cdf(x):
        return sum(w * stats.norm.cdf(x, m @ axis, np.sqrt(c @ axis @ axis)) for w, m, c in PARTS)

    assert_follows(MIXTURE.sample(10_000, rng) @ axis, cdf)


def test_the_fit_separates_two_clusters(rng):
    clusters = [rng.multivariate_normal(m, c, round(1000 * w)) for w, m, c in PARTS]
    fitted = GaussianMixture.fit(np.vstack(clusters), 2, rng)
    heaviest = np.argsort(-fitted.weights)[:2]
    assert_allclose(fitted.weights[heaviest] / fitted.weights[heaviest].sum(), WEIGHTS)
    for index, cluster in zip(heaviest, clusters, strict=True):
        factor = fitted.factors[index]
        assert_allclose(fitted.means[index], cluster.mean(axis=0))
        # The prior is worth four points among at least 300.
        assert_allclose(factor @ factor.T, np.cov(cluster.T), atol=0.02)


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_points_give_a_proper_density(name, rng):
    points = DEGENERATE[name]
    fitted = GaussianMixture.fit(points, 4, rng)
    drawn = fitted.sample(200, rng)
    assert fitted.weights.sum() == pytest.approx(1.0)
    assert np.isfinite(fitted.log_pdf(np.vstack([points, drawn]))).all()
    assert np.linalg.svd(fitted.factors, compute_uv=False).min() > 0.1
