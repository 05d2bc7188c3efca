"""The sampler and the error model against posteriors that are known."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import logsumexp

from harmoney_fast._calibration import likelihood
from harmoney_fast._calibration.smc import sampler
from harmoney_fast._calibration.smc.sampler import NothingFits, sample


def run(log_likelihood, dimensions, size=2000, seed=1):
    return sample(log_likelihood, dimensions, size, np.random.default_rng(seed))


@pytest.mark.slow
def test_a_narrow_correlated_gaussian_in_eight_dimensions():
    widths = np.geomspace(0.001, 0.05, 8)
    correlation = 0.95 ** np.abs(np.subtract.outer(range(8), range(8)))
    truth = stats.multivariate_normal(
        np.linspace(0.3, 0.7, 8), correlation * np.outer(widths, widths)
    )
    found = run(truth.logpdf, 8)
    assert found.has_mixed
    assert np.abs((found.points.mean(0) - truth.mean) / widths).max() < 0.1
    np.testing.assert_allclose(found.points.std(0), widths, rtol=0.06)
    np.testing.assert_allclose(np.corrcoef(found.points.T), correlation, atol=0.05)
    assert found.log_evidence == pytest.approx(0, abs=0.1)  # a density, all inside the cube
    np.testing.assert_allclose(found.log_likelihood, truth.logpdf(found.points))


@pytest.mark.parametrize("seed", range(5))
def test_two_modes_of_unlike_width_keep_their_weights(seed):
    modes = [(0.25, 0.2, 0.015), (0.75, 0.7, 0.04)]  # weight, centre, width: 1 to 50 in volume

    def log_likelihood(x):
        return 5 + logsumexp(
            [np.log(w) + stats.norm(c, s).logpdf(x).sum(1) for w, c, s in modes], 0
        )

    found = run(log_likelihood, 4, seed=seed)
    is_first = found.points[:, 0] < 0.4
    assert is_first.mean() == pytest.approx(0.25, abs=0.04)
    for points, (_, centre, width) in zip(
        (found.points[is_first], found.points[~is_first]), modes, strict=True
    ):
        np.testing.assert_allclose(points.mean(0), centre, atol=0.2 * width)
        np.testing.assert_allclose(points.std(0), width, rtol=0.15)
    assert found.log_evidence == pytest.approx(5, abs=0.1)


def test_a_bound_a_free_dimension_and_a_region_that_is_ruled_out():
    found = run(lambda x: np.where(x[:, 2] < 0.1, -50 * x[:, 0], np.nan), 3)
    np.testing.assert_allclose(found.points.mean(0), [0.02, 0.5, 0.05], rtol=0.07)
    np.testing.assert_allclose(found.points.std(0), [0.02, 12**-0.5, 0.1 * 12**-0.5], rtol=0.1)
    assert found.log_evidence == pytest.approx(np.log(0.1 / 50), abs=0.1)


def test_a_curved_ridge():
    def log_likelihood(p):
        x, y = p.T
        return stats.norm(0.5, 0.1).logpdf(x) + stats.norm(0.1 + 3 * (x - 0.5) ** 2, 0.001).logpdf(
            y
        )

    found = run(log_likelihood, 2)
    np.testing.assert_allclose(found.points.mean(0), [0.5, 0.13], atol=0.007)
    assert found.points[:, 0].std() == pytest.approx(0.1, rel=0.07)
    assert found.log_evidence == pytest.approx(0, abs=0.1)


@pytest.mark.slow
def test_a_population_that_cannot_move_says_so():
    def needles(x):  # as good as a fresh random number at every point
        return 300 * np.sin(1e13 * x[:, 0]) * np.sin(1e13 * x[:, 1]) * np.sin(3e12 * x.sum(1))

    assert not run(needles, 2, size=100).has_mixed


@pytest.mark.slow
@pytest.mark.parametrize(("steepness", "arrives"), [(2, True), (10, False)])
def test_a_population_says_whether_it_has_arrived(steepness, arrives):
    def funnel(p):  # its mass moves far in the last of the tempering, to a mean of 0.5
        widths = 0.005 * np.exp(steepness * (p[:, :1] - 0.5))
        falls = ((p[:, 1:] - 0.5) / widths) ** 2 / 2 + np.log(widths)
        return -(((p[:, 0] - 0.5) / 0.1) ** 2) / 2 - falls.sum(1)

    found = run(funnel, 6, size=400)
    assert found.has_mixed == arrives
    assert not arrives or found.points[:, 0].mean() == pytest.approx(0.5, abs=0.02)


def test_the_evidence_of_the_stages_alone(monkeypatch):
    monkeypatch.setattr(sampler, "_LEAST_EFFECTIVE", np.inf)
    truth = stats.multivariate_normal([0.4, 0.5, 0.6], np.diag([0.01, 0.003, 0.03]) ** 2)
    assert run(truth.logpdf, 3).log_evidence == pytest.approx(0, abs=0.3)


def test_nothing_fits():
    with pytest.raises(NothingFits):
        run(lambda x: np.full(len(x), -np.inf), 2, size=100)


YEARS = np.array([0, 1, 2, 3.5, 7, 8, 20, 21])
MISSES = np.array([0.31, 0.35, 0.36, 0.33, 0.27, 0.25, 0.3, 0.33])


def test_known_errors_are_independent_gaussians():
    model = likelihood.ErrorModel(YEARS, False, 0.2, 1)
    assert model.log_likelihood(MISSES[None])[0] == pytest.approx(
        stats.norm(0, 0.2).logpdf(MISSES).sum()
    )


@pytest.mark.slow
def test_what_is_integrated_out_matches_quadrature_over_the_full_covariance():
    offsets, sds = np.linspace(-0.7, 1.3, 801), np.geomspace(0.003, 5, 150)
    correlations = np.append(0, (np.arange(99) + 0.5) / 100)
    weights = np.append(0.5, np.full(99, 0.5 / 99))
    variance = stats.invgamma(
        likelihood.ERROR_SHAPE, scale=likelihood.ERROR_SHAPE * likelihood.LEAST_ERROR**2
    )
    joint = []
    for correlation, weight in zip(correlations, weights, strict=True):
        shape = stats.multivariate_normal(
            cov=correlation ** np.abs(np.subtract.outer(YEARS, YEARS))
        )
        top = shape.logpdf(0 * YEARS)
        falls = shape.logpdf(MISSES - offsets[:, None]) - top
        density = np.exp(top + falls[:, None] / sds**2) / sds**8
        joint.append(weight * density * variance.pdf(sds**2) * 2 * sds / likelihood.LOG_SCALE_WIDTH)

    def total(values):
        return integrate.trapezoid(integrate.trapezoid(values, sds), offsets).sum()

    joint, model = np.array(joint), likelihood.ErrorModel(YEARS, True, None, 1)
    assert model.log_likelihood(MISSES[None])[0] == pytest.approx(np.log(total(joint)), abs=0.01)
    drawn = model.draw(np.tile(MISSES, (20_000, 1)), np.random.default_rng(1))
    for values, grid in (
        (drawn.correlation, correlations[:, None, None]),
        (drawn.error, sds),
        ((drawn.log_scale - 0.3) ** 2, (offsets[:, None] - 0.3) ** 2),
    ):
        assert values.mean() == pytest.approx(total(joint * grid) / total(joint), rel=0.06)
