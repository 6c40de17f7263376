"""Problems whose model returns a field: a margin for each element, or for each slip circle."""

from functools import cache
from itertools import product

import numpy as np
import openturns as ot
from scipy import linalg, sparse

from tests.problems import Problem

# The web is 8 m by 0.5 m. Its nodes and its elements are numbered upwards, column by column.
_COLUMNS, _ROWS = 48, 6
_WIDTH, _HEIGHT = 8 / _COLUMNS, 0.5 / _ROWS
_CELLS = np.array(list(product(range(_COLUMNS), range(_ROWS))))
_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])

WEB_CENTRES = (_CELLS + 0.5) * [_WIDTH, _HEIGHT]
# Each element lies in the first span (0), over the middle support (1) or in the second span (2).
WEB_ZONES = np.digitize(WEB_CENTRES[:, 0], [3, 5])
WEB_ZONE_SHARES = (0.42, 0.18, 0.43)


def any_negative(model, inputs):
    """The event that some output of the model is negative."""
    size = model.getOutputDimension()
    safe = ot.Interval([0.0] * size, [1.0] * size, [True] * size, [False] * size)
    return ot.DomainEvent(ot.CompositeRandomVector(model, inputs), ot.DomainComplement(safe))


def gaussian_field_modes(places, lengths, terms):
    """The leading Karhunen-Loeve modes of a smooth field, of shape (places, terms)."""
    lags = (places[:, None] - places) / lengths
    variances, axes = linalg.eigh(np.exp(-(lags**2).sum(axis=2)))
    variances = variances[::-1][:terms]
    axes = axes[:, ::-1][:, :terms]
    return axes * np.sign(axes[0]) * np.sqrt(variances)


def _strains(place):
    """The matrix (3, 8) from an element's displacements to its strains, at a place in [-1, 1]^2."""
    signs = 2 * _CORNERS - 1
    along = signs[:, 0] * (1 + signs[:, 1] * place[1]) / (2 * _WIDTH)
    up = signs[:, 1] * (1 + signs[:, 0] * place[0]) / (2 * _HEIGHT)
    matrix = np.zeros((3, 4, 2))
    matrix[0, :, 0] = matrix[2, :, 1] = along
    matrix[1, :, 1] = matrix[2, :, 0] = up
    return matrix.reshape(3, 8)


class _WebSolver:
    """Bilinear elements in plane stress, in metres and MPa, solved by a banded Cholesky."""

    def __init__(self):
        elasticity = 210e3 / 0.91 * np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.35]])
        gauss = [_strains(place) for place in (2 * _CORNERS - 1) / np.sqrt(3)]
        element = sum(one.T @ elasticity @ one for one in gauss) * _WIDTH * _HEIGHT / 4
        self.to_stresses = elasticity @ _strains([0, 0])

        freedoms = np.arange(2 * (_COLUMNS + 1) * (_ROWS + 1)).reshape(_COLUMNS + 1, _ROWS + 1, 2)
        corners = _CELLS[:, None] + _CORNERS
        self.freedoms = freedoms[corners[..., 0], corners[..., 1]].reshape(-1, 8)
        middle = _COLUMNS // 2
        self.is_held = np.zeros(freedoms.size, dtype=bool)
        self.is_held[freedoms[::middle, :, 1]] = True
        self.is_held[freedoms[middle, _ROWS // 2, 0]] = True

        # A load of 1 kN/m on each span.
        self.loads = np.zeros((freedoms.size, 2))
        for column in range(_COLUMNS):
            self.loads[freedoms[column : column + 2, -1, 1], column // middle] -= 1e-3 * _WIDTH / 2
        self.loads[self.is_held] = 0

        # The lower bands of the stiffness matrix are linear in the elements' thicknesses.
        rows, columns = np.broadcast_arrays(self.freedoms[:, :, None], self.freedoms[:, None])
        is_kept = (rows >= columns) & ~self.is_held[rows] & ~self.is_held[columns]
        owners, own_rows, own_columns = np.nonzero(is_kept)
        bands = (rows - columns)[is_kept]
        self.to_bands = sparse.csr_matrix(
            (element[own_rows, own_columns], (bands * freedoms.size + columns[is_kept], owners)),
            shape=((bands.max() + 1) * freedoms.size, len(_CELLS)),
        )

    def von_mises(self, thicknesses, loads):
        """The stress at the centre of each element."""
        bands = (self.to_bands @ thicknesses).reshape(-1, len(self.is_held))
        bands[0, self.is_held] = 1
        displacements = linalg.solveh_banded(bands, self.loads @ loads, lower=True)
        xx, yy, xy = self.to_stresses @ displacements[self.freedoms].T
        return np.sqrt(xx**2 - xx * yy + yy**2 + 3 * xy**2)


@cache
def web():
    """The yield margins, in MPa, of the 288 elements of a steel web on three supports.

    The inputs are the load on each span, then 20 terms each of the fields of the thickness and of
    the strength. The reference has an error of 1.2 %.
    """
    solver = _WebSolver()
    modes = gaussian_field_modes(WEB_CENTRES, [1.0, 0.6], 20)

    def margin(x):
        thicknesses = 0.012 * np.exp(0.10 * x[:, 2:22] @ modes.T)
        strengths = 355 * np.exp(0.08 * x[:, 22:] @ modes.T)
        return strengths - np.array(list(map(solver.von_mises, thicknesses, x[:, :2])))

    loads = [ot.GumbelMuSigma(50.0, 9.0).getDistribution()] * 2
    inputs = ot.JointDistribution(loads + [ot.Normal()] * 40)
    return Problem("web", margin, inputs, 4.06e-6, len(WEB_CENTRES), any_negative)


def _slip_circles(cells):
    """Each circle's safety factor for a unit strength in each cell, of shape (circles, cells).

    The soil weighs 20 kN/m3. It is cut into 30 by 20 cells, each 1 m wide and 0.5 m high.
    """
    step = 0.005
    angles = np.linspace(-1.5, 1.5, 601)
    factors = []
    grid = product(np.linspace(12, 19, 8), np.linspace(11, 19, 7), np.linspace(0.1, 6.5, 8))
    for centre_x, centre_y, bottom in grid:
        radius = centre_y - bottom
        x = centre_x + radius * np.sin(angles)
        y = centre_y - radius * np.cos(angles)
        depths = np.clip(15 - x / 2, 5, 10) - y
        is_buried = depths > 0
        if is_buried.sum() < 40 or x[is_buried].min() < 0 or x[is_buried].max() > 30:
            continue
        weights = 20 * depths * np.cos(angles) * radius * step
        driving_moment = weights[is_buried] @ (centre_x - x[is_buried])
        if driving_moment > 0:
            crossed = 20 * x[is_buried].astype(int) + (2 * y[is_buried]).astype(int)
            lengths = np.bincount(crossed, minlength=cells) * radius * step
            factors.append(lengths * radius / driving_moment)
    return np.array(factors)


@cache
def slope():
    """The safety factors, less 1, of 397 slip circles in a clay slope 5 m high at 1 in 2.

    The inputs are 30 terms of the field of the undrained strength. The reference has an error of
    1 %.
    """
    centres = np.array(list(product(np.arange(0.5, 30), np.arange(0.25, 10, 0.5))))
    modes = gaussian_field_modes(centres, [20.0, 2.0], 30)
    factors = _slip_circles(len(centres))
    deviation = np.sqrt(np.log1p(0.3**2))

    def margin(u):
        strengths = 34 * np.exp(deviation * u @ modes.T - deviation**2 / 2)
        return strengths @ factors.T - 1

    return Problem("slope", margin, 30, 1.34e-4, len(factors), any_negative)
