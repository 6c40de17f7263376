"""Problems shaped like engineering studies: many modes, cliffs, wedges and noise."""

import numpy as np
import openturns as ot
from scipy import integrate, linalg, signal, special, stats

from tests.problems import Problem

Phi = special.ndtr


def rotation(n):
    """Rows that are orthonormal, and favour no input."""
    return stats.ortho_group.rvs(n, random_state=n)


def lognormals(means, variations):
    pairs = zip(means, variations, strict=True)
    return [ot.LogNormalMuSigma(mean, mean * v).getDistribution() for mean, v in pairs]


def truss():
    """The deflection of a truss of 23 bars under six loads."""

    def margin(x):
        chords = x[:, 4:] @ [36, 100, 140, 140, 100, 36] / (x[:, 0] * x[:, 2])
        diagonals = np.sqrt(2) * x[:, 4:] @ [2, 6, 10, 10, 6, 2] / (x[:, 1] * x[:, 3])
        return 0.14 - chords - diagonals

    loads = [ot.GumbelMuSigma(5e4, 7.5e3).getDistribution()] * 6
    inputs = lognormals([2.1e11, 2.1e11, 2e-3, 1e-3], [0.1] * 4) + loads
    return Problem("truss", margin, ot.JointDistribution(inputs), 3.33e-5)


def plate():
    """A strength, less a load over a thickness. The reference is by quadrature."""
    strength, load = ot.LogNormalMuSigma(300.0, 24.0), ot.GumbelMuSigma(120.0, 30.0)
    laws = [strength.getDistribution(), load.getDistribution(), ot.Normal(1.0, 0.03)]
    return Problem(
        "plate", lambda x: x[:, 0] - x[:, 1] / x[:, 2], ot.JointDistribution(laws), 0.0004431
    )


def crashes(points, share):
    """Where a mesher crashes: the same points every time, and scattered."""
    return (1e4 * np.sin(points @ (1e4 * np.sqrt(2 + np.arange(points.shape[1]))))) % 1 < share


def two_dof():
    """De Stefano and Der Kiureghian's primary and secondary oscillators."""

    def margin(x):
        mp, ms, kp, ks, zp, zs, intensity, capacity = x.T
        wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
        wa, za = (wp + ws) / 2, (zp + zs) / 2
        a = za * zs / (zp * zs * (4 * za**2 + ((wp - ws) / wa) ** 2) + ms / mp * za**2)
        b = (zp * wp**3 + zs * ws**3) * wp / (4 * za * wa**4)
        return capacity - 3 * ks * np.sqrt(np.pi * intensity * a * b / (4 * zs * ws**3))

    means = [1.5, 0.01, 1, 0.01, 0.05, 0.02, 100, 27.5]
    inputs = lognormals(means, [0.1, 0.1, 0.2, 0.2, 0.4, 0.5, 0.1, 0.1])
    return Problem("two-dof", margin, ot.JointDistribution(inputs), 3.78e-7)


def diffusion(n=100, decay=0.1, limit=0.85, probability=3.61e-4):
    """Diffusion along a bar of ``n`` cells whose conductivity is a lognormal field."""
    rho, remaining = np.exp(-decay), 1 - (np.arange(n) + 0.5) / n
    innovations = np.append(1.0, np.full(n - 1, np.sqrt(1 - rho**2)))

    def margin(u):
        field = signal.lfilter([1.0], [1.0, -rho], u * innovations, axis=1)
        return limit - (remaining * np.exp(-0.3 * field)).mean(axis=1)

    return Problem(f"diffusion-{n}", margin, n, probability)


def uneven(n=6, scales=(1.0, 3.0, 0.3), distances=(4.0, 4.2, 4.4)):
    """The least of some planes in different units, as one output."""
    normals = rotation(n)[: len(scales)].T

    def margin(u):
        return (np.multiply(scales, distances - u @ normals)).min(axis=1)

    return Problem(f"uneven-{len(scales)}", margin, n, 1 - Phi(distances).prod())


def pocket():
    """A plane, and a small region that shows itself only from close by."""

    def margin(u):
        return 3.5 - u[:, 0] - 6 * np.exp(-((u[:, 1:] - 2) ** 2).sum(axis=1) / 0.08)

    return Problem("pocket", margin, 3, 6.826e-4)


def corner():
    """A plane, and a sudden failure when four inputs are all large."""

    def margin(u):
        return np.where((u[:, 1:] > 1.16).all(axis=1), -1.0, 3.5 - u[:, 0])

    return Problem("corner", margin, 5, 1 - Phi(3.5) * (1 - Phi(-1.16) ** 4))


def white_noise_response(steps, step=0.05, omega=2 * np.pi, damping=0.05):
    """The matrix that turns white noise into an oscillator's displacements."""
    t, damped = step * np.arange(1, steps + 1), omega * np.sqrt(1 - damping**2)
    pulse = np.exp(-damping * omega * t) * np.sin(damped * t) / damped
    return np.triu(linalg.toeplitz(pulse)) * np.sqrt(4 * damping * omega**3 * step)


def passage():
    """First passage of the oscillator, with the largest displacement taken inside the model."""
    response = white_noise_response(200)
    return Problem("passage-200", lambda u: 4.8 - np.abs(u @ response).max(axis=1), 200, 7.67e-5)


def leaves_the_box(bound):
    def event_of(model, inputs):
        size = model.getOutputDimension()
        outside = ot.DomainComplement(ot.Interval([-bound] * size, [bound] * size))
        return ot.DomainEvent(ot.CompositeRandomVector(model, inputs), outside)

    return event_of


def history():
    """The same event, on a model that returns the whole time history."""
    response = white_noise_response(200)
    return Problem("history-200", lambda u: u @ response, 200, 7.67e-5, 200, leaves_the_box(4.8))


def unequal_series(n):
    normals, distances = rotation(n), np.linspace(4.5, 5, n)
    probability = 1 - Phi(distances).prod()
    return Problem(f"series-{n}", lambda u: (distances - u @ normals.T).min(axis=1), n, probability)


def series(n, distance=5.0):
    """A chain of equal links."""
    return Problem(f"series-{n}", lambda u: distance - u.max(axis=1), n, 1 - Phi(distance) ** n)


def cliff(n, distance=4.2):
    """One of two equal modes gives no sign of itself until it fails."""
    smooth, sudden = rotation(n)[:2]

    def margin(u):
        return np.where(u @ sudden > distance, -1.0, distance - u @ smooth)

    return Problem(f"cliff-{n}", margin, n, 1 - Phi(distance) ** 2)


def jump(step, place, n, distance=4.0):
    """A plane whose margin changes by ``step`` where the second input passes ``place``."""

    def margin(u):
        return distance - (u[:, 0] + u[:, 1]) / np.sqrt(2) + step * (u[:, 1] > place)

    def density(second, extra):
        return stats.norm.pdf(second) * Phi(second - (distance + extra) * np.sqrt(2))

    sides = [(-9, place, 0.0), (place, 12, step)]
    probability = sum(integrate.quad(density, a, b, (extra,), epsabs=0)[0] for a, b, extra in sides)
    return Problem(f"jump-{n}", margin, n, probability)


def out_crossing(n=3, level=3.4, rho=0.9999):
    """A response is below a level, and above it an instant later: a thin wedge."""
    first, other = rotation(n)[:2]
    normals = np.column_stack([first, rho * first + np.sqrt(1 - rho**2) * other])

    def event_of(model, inputs):
        before, after = (ot.CompositeRandomVector(model.getMarginal(i), inputs) for i in (0, 1))
        return ot.IntersectionEvent(
            [
                ot.ThresholdEvent(before, ot.Less(), level),
                ot.ThresholdEvent(after, ot.Greater(), level),
            ]
        )

    probability = 2 * special.owens_t(level, np.sqrt((1 - rho) / (1 + rho)))
    return Problem("out-crossing", lambda u: u @ normals, n, probability, 2, event_of)


def ring(active, n, probability=1e-5):
    axes, radius = rotation(n)[:active], stats.chi.isf(probability, active)
    return Problem(
        f"ring-{active}-{n}", lambda u: radius - np.linalg.norm(u @ axes.T, axis=1), n, probability
    )


def daniels():
    """Daniels' bundle of six brittle wires that share a load."""
    inputs = ot.JointDistribution([ot.WeibullMin(1.0, 5.0)] * 6)
    survivors = np.arange(6, 0, -1)
    return Problem(
        "daniels-6", lambda x: (survivors * np.sort(x)).max(axis=1) - 1.6, inputs, 1.670e-7
    )


def solver_noise(points):
    """A standard normal that is a function of every bit of the point."""
    state = np.zeros(len(points), dtype=np.uint64)
    for bits in np.ascontiguousarray(points.T).view(np.uint64):
        for word in (bits, np.uint64(1)):
            state = (state ^ word) * np.uint64(0x9E3779B97F4A7C15)
            state ^= state >> np.uint64(29)
    return special.ndtri(((state >> np.uint64(12)) + 0.5) / 2**52)


def noisy(n, noise=0.1, distance=4.2):
    normal, probability = rotation(n)[0], Phi(-distance / np.hypot(1, noise))
    return Problem(
        f"noisy-{n}", lambda u: distance - u @ normal + noise * solver_noise(u), n, probability
    )


def pass_fail(n):
    normal = rotation(n)[0]
    return Problem(f"pass-fail-{n}", lambda u: np.where(u @ normal > 4, -1.0, 1.0), n, Phi(-4))


def engineering_problems():
    """References with three digits are from long simulations; the others are exact."""
    return [
        truss(),
        two_dof(),
        diffusion(),
        diffusion(40, 0.5, probability=4.48e-6),
        uneven(),
        passage(),
        history(),
        unequal_series(20),
        *(series(n) for n in (70, 100, 200)),
        cliff(20),
        out_crossing(),
        ring(5, 50),
        daniels(),
        noisy(8),
        pass_fail(6),
    ]
