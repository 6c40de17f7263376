"""Reliability problems with known answers, for the tests and the benchmarks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import openturns as ot
from scipy import special, stats

ROOT2 = np.sqrt(2)


class Counter:
    """Counts, inside the model, the points of each batch."""

    def __init__(self):
        self.batches = []
        self.calls = 0
        self.gradients = 0

    def count(self, points):
        self.batches.append(points)
        self.calls += points

    def __deepcopy__(self, memo):
        return self


@cache
def standard_normal(dimension):
    # ot.Normal(1000) takes OpenTURNS' own algorithms a minute to transform.
    return ot.JointDistribution([ot.Normal()] * dimension)


def counted_function(margin, dimension, counter, outputs=1, gradient=None):
    def adjoint(point):
        counter.gradients += 1
        return np.reshape(gradient(np.array(point)), (dimension, outputs))

    def model(sample):
        counter.count(len(sample))
        return np.asarray(margin(np.asarray(sample)), dtype=float).reshape(len(sample), -1)

    return ot.PythonFunction(dimension, outputs, func_sample=model, gradient=gradient and adjoint)


def threshold_event(function, distribution, operator=None, threshold=0.0):
    output = ot.CompositeRandomVector(function, ot.RandomVector(distribution))
    return ot.ThresholdEvent(output, operator or ot.Less(), threshold)


@dataclass(frozen=True)
class Problem:
    """Failure is ``margin < 0``. ``inputs`` is a distribution, or a number of standard normals.

    With ``event_of``, ``margin`` returns several ``outputs``, and that function makes the event
    from the model and the inputs' random vector.
    """

    name: str
    margin: Callable
    inputs: object
    probability: float
    outputs: int = 1
    event_of: Callable | None = None
    gradient: Callable | None = None

    def with_adjoint(self):
        """Differences of the margin stand in for one, and count as no call."""

        def gradient(point):
            steps = np.diag(1e-6 * np.array(self.distribution.getStandardDeviation()))
            rises = self.margin(point + steps) - self.margin(point - steps)
            return rises.reshape(len(point), -1) / (2 * np.diag(steps)[:, None])

        return replace(self, gradient=gradient)

    def rotated(self):
        """The same problem of standard normals, in axes that favour no input."""
        axes = stats.ortho_group.rvs(self.dimension, random_state=0)
        return replace(self, margin=lambda u: self.margin(u @ axes))

    @property
    def distribution(self):
        return standard_normal(self.inputs) if isinstance(self.inputs, int) else self.inputs

    @property
    def dimension(self):
        return self.distribution.getDimension()

    def event(self, counter=None):
        counter = counter or Counter()
        function = counted_function(
            self.margin, self.dimension, counter, self.outputs, self.gradient
        )
        if self.event_of:
            return self.event_of(function, ot.RandomVector(self.distribution))
        return threshold_event(function, self.distribution)


def diagonal(u):
    return u.sum(axis=1) / np.sqrt(u.shape[1])


def difference(u):
    return u[:, 0] - u[:, 1]


def normals(means, deviations):
    return ot.JointDistribution([ot.Normal(m, s) for m, s in zip(means, deviations, strict=True)])


def _four_branch(u):
    curved = 3 + 0.1 * difference(u) ** 2 - np.abs(diagonal(u))
    return np.minimum(curved, 6 / ROOT2 - np.abs(difference(u))) + 2


def _two_regions(u):
    return np.minimum(3.2 + diagonal(u), 2.5 + 0.1 * difference(u) ** 2 - diagonal(u)) + 3


def _oscillator(x):
    mass, c1, c2, r, force, duration = x.T
    omega = np.sqrt((c1 + c2) / mass)
    return 3 * r - np.abs(2 * force / (mass * omega**2) * np.sin(omega * duration / 2))


def _metaball(u):
    a = 4 * (u[:, 0] + 2) ** 2 / 9 + u[:, 1] ** 2 / 25
    b = (u[:, 0] - 2.5) ** 2 / 4 + (u[:, 1] - 0.5) ** 2 / 25
    return 30 / (a**2 + 1) + 20 / (b**2 + 1) - 5


def _deflection(x):
    modulus, force, length, inertia = x.T
    return force * length**3 / (3 * modulus * inertia)


def linear(n, beta=3.5):
    return Problem(f"linear-{n}", lambda u: beta - diagonal(u), n, special.ndtr(-beta))


def two_planes(n):
    return Problem(f"two-planes-{n}", lambda u: 4 - np.abs(diagonal(u)), n, 2 * special.ndtr(-4))


def curved_planes(n):
    def margin(u):
        return 3.5 - np.abs(diagonal(u)) + 0.1 * difference(u) ** 2

    return Problem(f"curved-planes-{n}", margin, n, 2.9168e-4)


def quadratic(n):
    def margin(u):
        return 4 + 1.25 * difference(u) ** 2 - diagonal(u)

    return Problem(f"quadratic-{n}", margin, n, 6.6206e-6)


def exponential_sum(n):
    inputs, level = ot.JointDistribution([ot.Exponential()] * n), stats.gamma.isf(5e-5, n)
    return Problem(f"exponential-sum-{n}", lambda x: level - x.sum(axis=1), inputs, 5e-5)


def shell(n=3, inner=4.0, outer=4.5):
    def margin(u):
        radius = np.linalg.norm(u, axis=1)
        return np.maximum(inner - radius, radius - outer)

    return Problem("shell", margin, n, stats.chi.sf(inner, n) - stats.chi.sf(outer, n))


def slab(n, near, far):
    def margin(u):
        return np.maximum(near - diagonal(u), diagonal(u) - far)

    return Problem(f"slab-{n}", margin, n, special.ndtr(-near) - special.ndtr(-far))


def ball(n, distance, radius):
    def margin(u):
        return np.linalg.norm(u - distance / np.sqrt(n), axis=1) - radius

    return Problem(f"ball-{n}", margin, n, stats.ncx2.cdf(radius**2, n, distance**2))


def cantilever():
    from openturns.usecases import cantilever_beam

    inputs = cantilever_beam.CantileverBeam().distribution
    return Problem("cantilever", lambda x: 0.30 - _deflection(x), inputs, 4.65e-7)


FOUR_BRANCH = Problem("four-branch", _four_branch, 2, 1.04628e-5)
TWO_REGIONS = Problem("two-regions", _two_regions, 2, 1.07302e-8)
OSCILLATOR = Problem(
    "oscillator",
    _oscillator,
    normals([1, 1, 0.1, 0.5, 0.3, 1], [0.05, 0.1, 0.01, 0.05, 0.2, 0.2]),
    6.43e-6,
)


def paper_problems():
    """The examples of Cheng, Papaioannou, Lu, Zhang and Wang."""
    planes = [family(n) for n in (10, 100, 1000) for family in (linear, two_planes)]
    return [FOUR_BRANCH, TWO_REGIONS, OSCILLATOR, *planes]


def hard_problems():
    """Each breaks an assumption of the papers.

    Curved-planes, exponential-sum and metaball are from Cheng, Papaioannou and Straub.
    """
    return [
        cantilever(),
        Problem(
            "normal-beam", lambda x: _deflection(x) + 3, normals([50, 1, 10, 5], [1] * 4), 2.79e-3
        ),
        Problem(
            "narrow-paraboloid",
            lambda u: 3.5 - u[:, 4] + (u[:, :4] ** 2).sum(axis=1),
            5,
            2.81017e-6,
        ),
        exponential_sum(10),
        exponential_sum(100),
        curved_planes(10),
        curved_planes(100),
        Problem("metaball", _metaball, 2, 1.1286e-5),
        shell(),
        Problem(
            "heavy-tail", lambda x: 20 - x[:, 0], ot.Student(5, [0, 0], [1, 1]), stats.t.sf(20, 5)
        ),
        replace(linear(4, 9.0), name="deep-tail"),
    ]
