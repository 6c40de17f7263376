"""Many modes, cliffs, wedges and noise, and the estimator that DIS falls back on."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from tests import engineering
from tests.problems import Counter, slab
from tests.studies import ADS, DIS, DS, SDIS, assert_agree, run, seeded

BOX = replace(
    engineering.series(60),
    name="box-60",
    margin=lambda u: u,
    probability=1 - (2 * engineering.Phi(4.5) - 1) ** 60,
    outputs=60,
    event_of=engineering.leaves_the_box(4.5),
)
# Each with a bound on the mean calls.
CASES = [
    (engineering.series(70), 20_000),
    (engineering.cliff(12), 6000),
    (engineering.out_crossing(), 2500),
    (engineering.out_crossing(15, 3.0, 0.999), 3500),
    (engineering.noisy(8), 4000),
    (BOX, 3000),
]
SPHERE = engineering.ring(30, 60, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("problem", "calls"), CASES, ids=[problem.name for problem, _ in CASES])
def test_dis_is_right_with_no_warning(problem, calls):
    results = [run(DIS(problem.event())) for _ in range(12)]
    assert_agree(results, problem.probability)
    assert np.median([result.getCallsNumber() for result in results]) < calls
    assert sum(result.isReliable() for result in results) >= 11


@pytest.mark.parametrize("cls", [DS, ADS, SDIS, DIS])
def test_noise_brings_no_warning_and_few_more_calls(cls):
    noisy, smooth = engineering.noisy(2, 0.05, 3.5), engineering.noisy(2, 0.0, 3.5)
    results, others = ([run(cls(p.event())) for _ in range(8)] for p in (noisy, smooth))
    assert_agree(results, noisy.probability)
    assert sum(result.isReliable() for result in results) >= 7
    calls = [np.median([result.getCallsNumber() for result in runs]) for runs in (results, others)]
    assert calls[0] < 2.5 * calls[1]


@pytest.mark.parametrize("cls", [DS, ADS])
def test_uniform_rays_see_a_thin_wedge(cls):
    wedge = engineering.out_crossing(2, 3.0, 1 - 1e-7)
    assert_agree([run(cls(wedge.event())) for _ in range(6)], wedge.probability)


def test_one_pass_of_sdis_warns_of_a_wedge_too_thin_for_its_chains():
    event = engineering.out_crossing(8, 3.0, 1 - 1e-6).event()
    assert any("thin" in warning for warning in run(SDIS(event)).getWarnings())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "estimator"),
    [(SPHERE, "subset simulation"), (slab(20, -1e-4, 1e-4), "sequential")],
    ids=["sphere", "thin slab"],
)
def test_when_no_density_fits_another_estimator_gives_the_whole_result(problem, estimator):
    results = [run(DIS(problem.event())) for _ in range(3)]
    assert_agree(results, problem.probability)
    for result in results:
        assert result.isReliable()
        assert result.getCoefficientOfVariation() <= 0.1
        assert result.getEstimator().startswith(estimator)
        assert result.getEstimator() in str(result)
        assert np.mean(problem.margin(np.array(result.getEventSample(200))) <= 0) > 0.9
        assert sum(result.getImportanceFactors()) == pytest.approx(1)
        assert sum(result.getRegionShares()) == pytest.approx(1)
        assert result.getDensity().getDimension() == problem.dimension


@pytest.mark.slow
def test_a_cap_too_low_to_fall_back_is_never_reliable_and_the_run_can_go_on(seed):
    counter = Counter()
    algorithm = DIS(SPHERE.event(counter))
    assert not run(algorithm, MaximumCallsNumber=15_000).isReliable()
    result = run(algorithm, MaximumCallsNumber=10**6)
    assert result.isReliable()
    assert (result.getEstimator(), result.getCallsNumber()) == ("subset simulation", counter.calls)
    tighter = {"MaximumCoefficientOfVariation": 0.07}
    copy = pickle.loads(pickle.dumps(algorithm))
    assert seeded(seed, copy, **tighter) == seeded(seed, algorithm, **tighter)
    assert algorithm.getResult().getCoefficientOfVariation() <= 0.07


def test_the_usual_estimator_is_named():
    assert (
        run(DIS(engineering.cliff(3).event())).getEstimator() == "directional importance sampling"
    )
