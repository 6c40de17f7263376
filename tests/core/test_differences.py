import numpy as np

from otdirectional._core.differences import slopes, stencil


def test_a_stencil_steps_towards_zero_along_the_first_inputs():
    points = stencil(np.array([8.0, -8.0, 1.0]), 2, 0.5)
    assert points.tolist() == [[7.5, -8.0, 1.0], [8.0, -7.5, 1.0]]


def test_slopes_of_a_linear_function_come_from_one_call():
    matrix = np.arange(6.0).reshape(3, 2)
    points = np.array([[1.0, -2.0, 0.0], [-1.0, 0.5, 3.0]])
    sizes = []

    def function(rows):
        sizes.append(len(rows))
        return rows @ matrix

    np.testing.assert_allclose(slopes(function, points, 0.25), [matrix, matrix])
    assert sizes == [8]
    assert slopes(lambda rows: rows[:, 0], points, 0.25).shape == (2, 3, 1)
