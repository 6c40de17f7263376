"""
A yielding frame in an earthquake
=================================

A two-storey frame yields under a random ground motion of 80 pulses. It fails if either storey
drifts too far. No surrogate learns that, so the same solver with a coarse time step guides the run.
"""

# %%
# **The model.** Each storey is a bilinear spring. Lengths are in metres, and masses are 1.
import numpy as np
import openturns as ot
import openturns.viewer as otv

import otdirectional as otd

ot.RandomGenerator.SetSeed(0)
pulses, pulse_duration = 80, 0.1
stiffness, yield_drift, hardening, viscosity = 100.0, 0.03, 0.1, 0.6
envelope = np.sin(np.pi * (np.arange(pulses) + 0.5) / pulses)


def peak_drifts(noise, steps_per_pulse):
    """Return each storey's largest drift, for a sample of shape (points, pulses)."""
    ground = 0.55 * envelope * np.asarray(noise)
    step = pulse_duration / steps_per_pulse
    displacement, velocity, slip, peaks = np.zeros((4, 2, len(ground)))
    for acceleration in ground.T:
        for _ in range(steps_per_pulse):
            drift = np.diff(displacement, axis=0, prepend=0)
            slip = np.clip(slip, drift - yield_drift, drift + yield_drift)
            shear = stiffness * (drift - (1 - hardening) * slip)
            force = np.diff(shear, axis=0, append=0) - viscosity * velocity
            velocity += step * (force - acceleration)
            displacement += step * velocity
            peaks = np.maximum(peaks, np.abs(drift))
    return peaks.T


def solver(steps_per_pulse):
    function = ot.PythonFunction(pulses, 2, func_sample=lambda x: peak_drifts(x, steps_per_pulse))
    function.setOutputDescription(["ground storey", "upper storey"])
    return function


drifts = ot.CompositeRandomVector(solver(40), ot.RandomVector(ot.Normal(pulses)))
allowed = ot.Interval([-1.0, -1.0], [0.11, 0.11])
event = ot.DomainEvent(drifts, ot.DomainComplement(allowed))

# %%
# **The run.** We give the cost that the coarse model would have beside a real solver.
algo = otd.GuidedDirectionalSampling(event)
algo.setCheapModel(solver(3), relativeCost=1e-4)
algo.run()
result = algo.getResult()
print(f"P = {result.getProbabilityEstimate():.2e}, {result.getEstimator()}")
print(f"coefficient of variation {result.getCoefficientOfVariation():.2f}")
print(result.getCallsNumber(), "calls, and", result.getCheapCallsNumber(), "cheap ones")

# %%
# The calibrated cheap model against the real one, at the points near failure.
view = otv.View(result.drawValidation())

# %%
otv.View.ShowAll()
