"""The tracer and the four estimators, on random half-spaces, shells and balls."""

import numpy as np
import openturns as ot
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.core.helpers import Recorder, assert_mean, chi_mass, directions, scan, shells
from tests.studies import CLASSES, Phi, assert_estimates, python_event

# Each example has its own random stream, which also turns the shape.
STREAMS = st.integers(0, 2**20)
SCALES = st.sampled_from([1.0, 1e-12, 1e9])


def examples(count):
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        # Shrinking a random failure would only search for an unlucky stream.
        phases=[Phase.generate],
        # The seed is a plain number, which examples can share, and a busy machine is no fault.
        suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
    )


def half_space(axis, distance):
    return lambda u: distance - u @ axis


def ball(centre, radius):
    return lambda u: np.linalg.norm(u - centre, axis=1) - radius


@examples(25)
@given(
    dimension=st.integers(1, 30),
    distance=st.floats(0.1, 7.0),
    sign=st.sampled_from([1, -1]),
    scale=SCALES,
    stream=STREAMS,
)
def test_tracer_on_half_spaces(seed, dimension, distance, sign, scale, stream):
    rng = np.random.default_rng([seed, stream])
    axis = directions(1, dimension, rng)[0]
    points = rng.standard_normal((100, dimension))
    # Most of these rays cross the plane where it matters, as uniform ones would not.
    points += np.outer(distance + rng.standard_normal(100) - points @ axis, axis)
    rays = points / np.linalg.norm(points, axis=1, keepdims=True)
    beyond = stats.chi.sf(distance / np.maximum(rays @ axis, 1e-9), dimension)
    model = Recorder(lambda u: sign * scale * half_space(axis, distance)(u), dimension)
    _, masses = scan(model, rays, Phi(-sign * distance), rng)
    found = masses if sign > 0 else 1 - masses
    assert np.abs(found - beyond).sum() <= 0.02 * beyond.sum()


@examples(10)
@given(
    dimension=st.integers(1, 30),
    depth=st.floats(0.3, 12.0),
    thickness=st.floats(0.15, 3.0),
    scale=SCALES,
    stream=STREAMS,
)
def test_tracer_on_shells(seed, dimension, depth, thickness, scale, stream):
    rng = np.random.default_rng([seed, stream])
    inner = stats.chi.isf(10**-depth, dimension)
    exact = chi_mass(inner, inner + thickness, dimension)
    model = Recorder(lambda u: scale * shells((inner, inner + thickness))(u), dimension)
    _, masses = scan(model, directions(1500, dimension, rng), exact, rng)
    assert_mean(masses, exact, slack=0.01 * exact)


@examples(10)
@given(
    dimension=st.integers(2, 6),
    distance=st.floats(0.0, 5.0),
    radius=st.floats(0.5, 2.5),
    stream=STREAMS,
)
def test_tracer_on_balls(seed, dimension, distance, radius, stream):
    rng = np.random.default_rng([seed, stream])
    centre = distance * directions(1, dimension, rng)[0]
    points = centre + 0.99 * radius * directions(1000, dimension, rng)
    rays = points / np.linalg.norm(points, axis=1, keepdims=True)
    middle = rays @ centre
    half_chord = np.sqrt(middle**2 - distance**2 + radius**2)
    exact = chi_mass(middle - half_chord, middle + half_chord, dimension)
    _, masses = scan(Recorder(ball(centre, radius), dimension), rays, exact.mean(), rng)
    assert_mean(masses - exact, 0.0, slack=0.01 * exact.mean())


def start(seed, stream, dimension):
    """Seed OpenTURNS for this example, and return a random axis."""
    rng = np.random.default_rng([seed, stream])
    ot.RandomGenerator.SetSeed(int(rng.integers(2**31)))
    return directions(1, dimension, rng)[0]


@pytest.mark.parametrize("name", CLASSES)
@examples(3)
@given(dimension=st.integers(1, 3), distance=st.floats(-1.0, 4.0), scale=SCALES, stream=STREAMS)
def test_estimators_on_half_spaces(seed, name, dimension, distance, scale, stream):
    margin = half_space(start(seed, stream, dimension), distance)
    event = python_event(lambda u: scale * margin(u), dimension)
    assert_estimates(CLASSES[name], event, Phi(-distance), runs=3)


@pytest.mark.slow
@pytest.mark.parametrize("name", CLASSES)
@examples(3)
@given(
    dimension=st.integers(1, 6),
    depth=st.floats(1.0, 5.0),
    thickness=st.floats(0.3, 2.0),
    stream=STREAMS,
)
def test_estimators_on_shells(seed, name, dimension, depth, thickness, stream):
    start(seed, stream, dimension)
    inner = stats.chi.isf(10**-depth, dimension)
    event = python_event(shells((inner, inner + thickness)), dimension)
    assert_estimates(CLASSES[name], event, chi_mass(inner, inner + thickness, dimension), runs=3)


@pytest.mark.parametrize("name", CLASSES)
@examples(3)
@given(
    dimension=st.integers(1, 3),
    distance=st.floats(0.0, 4.0),
    radius=st.floats(1.0, 2.0),
    stream=STREAMS,
)
def test_estimators_on_balls(seed, name, dimension, distance, radius, stream):
    event = python_event(ball(distance * start(seed, stream, dimension), radius), dimension)
    exact = stats.ncx2.cdf(radius**2, dimension, max(distance**2, 1e-12))
    assert_estimates(CLASSES[name], event, exact, runs=3)
