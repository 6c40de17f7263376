"""The spacing of the curve's runs of DIS."""

import pytest

from otdirectional._core.methods.curve.ladder import least_step


@pytest.mark.parametrize(
    ("top", "step"),
    [(1.0, 0.1), (2e-6, 0.1), (5e-5, 0.1), (2e-5, 0.05), (2e-4, 0.005**0.5)],
)
def test_a_sliver_of_a_step_is_shared_out(top, step):
    assert least_step(top, 1e-6) == pytest.approx(step)
