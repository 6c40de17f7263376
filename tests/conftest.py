"""Fixtures for all the tests."""

import numpy as np
import openturns as ot
import pytest
from threadpoolctl import threadpool_limits

from tests.studies import CLASSES


def pytest_addoption(parser):
    parser.addoption("--seed", type=int, default=0, help="OpenTURNS' seed; any must pass")


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """Tests run side by side, and many call the core without an algorithm to limit it."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(autouse=True)
def seed(request):
    """Start each test from the same state, so that a failure repeats when run alone."""
    value = request.config.getoption("--seed", 0)
    ot.RandomGenerator.SetSeed(value)
    return value


@pytest.fixture(autouse=True)
def log_flags():
    """On OpenTURNS 1.25, building some laws silences the log for good."""
    shown = ot.Log.Flags()
    yield
    ot.Log.Show(shown)


@pytest.fixture
def rng(seed):
    return np.random.default_rng(seed)


@pytest.fixture(params=CLASSES.values(), ids=CLASSES)
def cls(request):
    """Each of the algorithms."""
    return request.param
