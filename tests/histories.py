"""Nonlinear oscillators under white noise, with one standard normal input for each time step.

No few directions sum these problems up.
"""

from dataclasses import dataclass

import numpy as np

from tests.engineering import leaves_the_box
from tests.problems import Problem

# The load is constant over a step of this many seconds.
STEP = 0.05
# The references are for this many steps.
USUAL_STEPS = 200
# While it is elastic, an oscillator has a period of one second and this damping ratio.
FREQUENCY = 2 * np.pi
DAMPING = 0.05
# A spring yields at this displacement, and then keeps this share of its stiffness.
YIELD = 0.9
HARDENING = 0.1
# This is the coefficient of the cube in Duffing's spring.
CUBIC = 0.3


class PlasticSpring:
    """A bilinear spring with kinematic hardening.

    A spring's ``force`` is per unit of elastic stiffness. It is called once in each sub-step, with
    the displacements and the velocities, of shape (points,), and the sub-step just made.
    """

    def __init__(self):
        self.slip = 0.0

    def force(self, displacement, velocity, duration):
        self.slip = np.minimum(np.maximum(self.slip, displacement - YIELD), displacement + YIELD)
        return displacement - (1 - HARDENING) * self.slip


class DuffingSpring:
    """An elastic spring that stiffens as it stretches."""

    def force(self, displacement, velocity, duration):
        return displacement * (1 + CUBIC * displacement * displacement)


class BoucWenSpring:
    """A spring that yields smoothly, with an exponent of 2 and equal shape parameters."""

    def __init__(self):
        self.hysteretic = 0.0
        self.last_velocity = 0.0

    def force(self, displacement, velocity, duration):
        # The scheme is explicit: it takes the velocity at the start of the sub-step just made.
        is_loading = self.last_velocity * self.hysteretic > 0
        softening = is_loading * (self.hysteretic / YIELD) ** 2
        self.hysteretic = self.hysteretic + duration * self.last_velocity * (1 - softening)
        self.last_velocity = velocity
        return HARDENING * displacement + (1 - HARDENING) * self.hysteretic


@dataclass(frozen=True)
class Oscillator:
    """A unit mass on a ``spring``, which fails if its displacement passes ``limit`` either way.

    ``reference`` is the probability of that within the usual steps, from 1e9 plain Monte Carlo
    points, which makes it good to 0.3 % at 1e-4 and to 1 % at 1e-5.
    """

    name: str
    spring: type
    limit: float
    reference: float
    sub_steps: int

    def displacements(self, noise):
        """Integrate by the semi-implicit Euler scheme. Both arrays have shape (points, steps)."""
        loads = np.sqrt(2 * np.pi / STEP) * np.ascontiguousarray(noise.T)
        duration = STEP / self.sub_steps
        viscosity = 2 * DAMPING * FREQUENCY
        stiffness = FREQUENCY**2
        spring = self.spring()
        displacement = np.zeros(len(noise))
        velocity = np.zeros(len(noise))
        history = np.empty_like(loads)
        for step, load in enumerate(loads):
            for _ in range(self.sub_steps):
                restoring = stiffness * spring.force(displacement, velocity, duration)
                velocity = velocity + duration * (load - viscosity * velocity - restoring)
                displacement = displacement + duration * velocity
            history[step] = displacement
        return history.T

    def margin(self, noise):
        return self.limit - np.abs(self.displacements(noise)).max(axis=1)

    def problem(self, steps=USUAL_STEPS, all_outputs=False):
        """The model returns the least margin or, with ``all_outputs``, every displacement.

        The probability is NaN unless the steps are the usual ones.
        """
        name = self.name if steps == USUAL_STEPS else f"{self.name}-{steps}"
        probability = self.reference if steps == USUAL_STEPS else np.nan
        if not all_outputs:
            return Problem(name, self.margin, steps, probability)
        event_of = leaves_the_box(self.limit)
        return Problem(f"{name}-history", self.displacements, steps, probability, steps, event_of)


PLASTIC = Oscillator("plastic", PlasticSpring, 1.65, 8.676e-5, sub_steps=5)
DUFFING = Oscillator("duffing", DuffingSpring, 1.45, 1.197e-4, sub_steps=5)
BOUC_WEN = Oscillator("bouc-wen", BoucWenSpring, 1.7, 9.25e-6, sub_steps=10)
OSCILLATORS = PLASTIC, DUFFING, BOUC_WEN


def history_problems():
    """Each oscillator as one output, and then each as all its outputs."""
    return [one.problem(all_outputs=whole) for whole in (False, True) for one in OSCILLATORS]
