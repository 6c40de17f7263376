"""The law of an event's input vector, which ``getDistribution`` does not always give."""

import openturns as ot

from otdirectional._model.laws.maps import compound
from otdirectional._model.laws.maps.base import keeping_random_state, noting_failure
from otdirectional._model.openturns.kinds import kind_of

# For these vectors, getDistribution gives the conditioned law at the last parameters drawn.
_COMPOUND = "CompoundRandomVector", "DeconditionedRandomVector", "ConditionalRandomVector"


def law_of(vector: ot.RandomVector) -> ot.Distribution:
    if kind_of(vector) in _COMPOUND:
        return _compound_law(vector)
    with noting_failure():
        return vector.getDistribution()
    raise TypeError("The event's inputs must be a random vector of a distribution.")


def _compound_law(vector: ot.RandomVector) -> ot.Distribution:
    parameters = vector.getImplementation().getRandomParameters()
    link = []
    if parameters.isComposite():
        parameters, link = parameters.getAntecedent(), [parameters.getFunction()]
    conditioning = law_of(parameters)
    build = next(filter(ot.__dict__.get, compound.KINDS))
    with noting_failure() as errors, keeping_random_state():
        law = ot.Distribution(getattr(ot, build)(vector.getDistribution(), conditioning, *link))
        law.setDescription(vector.getDescription())
        return law
    raise ValueError(f"The inputs' law cannot be built ({errors[0]}). {compound.INSTEAD}.")
