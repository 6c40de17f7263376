"""The levels of discrete inputs in which a run has too few failing points for an integral."""

from dataclasses import dataclass

import numpy as np

from otdirectional._core.estimates.integrals import Evidence
from otdirectional._core.estimates.thin_levels import hidden_masses
from otdirectional._core.protocols import Array
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.laws.scenarios import levels_of, scenarios_of

# The continuous part of a mixture is stood for by its points at these normal scores.
_PLACES = np.array([-1.0, 0.0, 1.0])


@dataclass(frozen=True)
class BlindSpots:
    """Physical ``points`` (spots, inputs), each in a level that may hide one of the ``masses``.

    Each is the ``reference`` (1, inputs) with one input changed. That is a failing point of the
    state that carries most of the event.
    """

    reference: Array
    points: Array
    masses: Array

    @classmethod
    def of(cls, evidence: Evidence, space: InputSpace, physical: Array) -> "BlindSpots":
        """Find them for the law of ``space``, from the evidence's ``physical`` points."""
        scenarios = scenarios_of(space)
        if not scenarios:
            return cls(physical[:1], physical[:0], np.empty(0))
        states = levels_of(scenarios, physical)
        _, firsts, state_of = np.unique(states, axis=0, return_index=True, return_inverse=True)
        shares = np.bincount(state_of.ravel(), evidence.sample.weights)
        reference = physical[[firsts[shares.argmax()]]]
        points, masses = [reference[:0]], [np.empty(0)]
        for one, levels in zip(scenarios.discrete, states.T, strict=True):
            hidden = hidden_masses(evidence, levels, one.weights)
            for level in np.flatnonzero(hidden):
                values = one.values[[level]]
                if np.isnan(values[0]):
                    scores = one.scores(np.full(len(_PLACES), level), _PLACES)
                    marginal = InputSpace(space.laws_with_atoms()[one.index])
                    values = marginal.to_physical(scores[:, None])[:, 0]
                moved = reference.repeat(len(values), axis=0)
                moved[:, one.index] = values
                points.append(moved)
                masses.append(np.full(len(values), hidden[level] / len(values)))
        return cls(reference, np.vstack(points), np.concatenate(masses))

    @property
    def rows(self) -> Array:
        """Return the reference and then the points, where ``hidden`` needs a function's values."""
        return np.vstack([self.reference, self.points])

    def hidden(self, values: Array) -> Array:
        """Return what may be missing from the integrals of ``values`` (rows, functions).

        Only what a level adds to a function counts. The rest is in the probability's own error.
        """
        return np.asarray(self.masses @ np.maximum(np.abs(values[1:]) - np.abs(values[0]), 0.0))
