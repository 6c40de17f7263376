"""The methods that the tables compare, by name. Each takes an event and returns a result."""

import re
from functools import partial

import openturns as ot

import otdirectional as otd
from tests.studies import configured, run

DRAWS = 250


def fixed_draws(cls, event, *strategies, draws=DRAWS):
    algorithm = cls(event, *strategies)
    return run(algorithm, MaximumOuterSampling=draws, MaximumCoefficientOfVariation=0.0)


def _default(cls, event, **settings):
    return run(cls(event), **settings)


def _guided(event, **settings):
    """In two runs if it hands over, so that the result can have its ``forecast`` over the truth."""
    algorithm = otd.GuidedDirectionalSampling(event)
    first = run(algorithm, HandOver=False, **settings)
    if first.getStatus() != "not handed over":
        return first
    forecast = re.search(r"roughly ([\d,]+) more", first.getWarnings()[0])[1].replace(",", "")
    result = run(algorithm, HandOver=True)
    result.forecast = int(forecast) / max(result.getCallsNumber() - first.getCallsNumber(), 1)
    return result


def _thousand_a_level(algorithm):
    # With a single block of 1,000, SubsetSampling does far worse.
    return run(algorithm, MaximumOuterSampling=10, BlockSize=100)


def _form_importance(event):
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(event.getAntecedent().getDistribution().getMean())
    form = run(ot.FORM(solver, event))
    return run(
        ot.PostAnalyticalImportanceSampling(form),
        MaximumOuterSampling=1000,
        BlockSize=20,
        MaximumCoefficientOfVariation=0.1,
    )


def _active_learning(event):
    """Kriging with the U criterion, from a wide design, and subset simulation on the surrogate."""
    from openturns import experimental

    law, size = event.getAntecedent().getDistribution(), _inputs(event)
    standard = ot.LHSExperiment(ot.Normal(size), 30).generate()
    # A design of the law itself is too narrow for it to find a rare failure.
    inputs = law.getInverseIsoProbabilisticTransformation()(standard * 2.5)
    kernel = ot.MaternModel(law.getStandardDeviation(), 2.5)
    basis = ot.ConstantBasisFactory(size).build()
    fitter = ot.GaussianProcessFitter(inputs, event.getFunction()(inputs), kernel, basis)
    simulation = configured(ot.SubsetSampling(event), MaximumOuterSampling=10, BlockSize=100)
    criterion = experimental.ActiveLearningUFunction(event.getThreshold(), 2.0)
    algorithm = experimental.ActiveLearningReliabilityAlgorithm(fitter, simulation, criterion)
    return run(algorithm, MaximumIterations=60)


def _inputs(event):
    return event.getAntecedent().getDimension()


METHODS = {
    "Guided": _guided,
    "Guided, 100 calls": partial(_guided, MaximumCallsNumber=100),
    "Guided, 60 calls": partial(_guided, MaximumCallsNumber=60),
    "Guided, search of 1,000": partial(_guided, SearchSize=1000),
    "DIS": partial(_default, otd.DirectionalImportanceSampling),
    "SDIS": partial(_default, otd.SequentialDirectionalImportanceSampling),
    "DS, 250": partial(fixed_draws, otd.DirectionalSampling),
    "ADS, 250": partial(fixed_draws, otd.AdaptiveDirectionalStratification),
    "ot DS, 250": partial(fixed_draws, ot.DirectionalSampling),
    "ot ADS, 250": partial(fixed_draws, ot.AdaptiveDirectionalStratification),
    "Subset": lambda event: _thousand_a_level(ot.SubsetSampling(event)),
    "FORM + IS": _form_importance,
    "active learning": _active_learning,
}
