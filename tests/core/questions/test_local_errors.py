"""A curve's band holds the errors that the calls near each value share."""

import numpy as np
import pytest

from otdirectional._core.questions.fragility.local_errors import LocalErrors

PLACES = np.linspace(-3, 3, 600)


def along(errors):
    return LocalErrors(None, PLACES[:, None], errors, errors)


def test_a_ripple_counts_though_it_is_no_larger_than_elsewhere():
    local, crests = along(0.1 * np.sin(5 * PLACES)), np.pi / 10 * np.array([-5, -1, 1, 3])
    assert [local.at(place) for place in crests] == pytest.approx([0.1] * 4, rel=0.02)


def test_scatter_does_not(rng):
    local = along(rng.normal(size=len(PLACES)))
    assert np.mean([local.at(place) > 0 for place in PLACES[::6]]) < 0.07
