"""The methods that the tables compare, by name. Each takes an event and returns a result."""

from functools import partial
from itertools import product

import openturns as ot

import otdirectional as otd
from tests.studies import configured, run

DRAWS = 250


def fixed_draws(cls, event, *strategies, draws=DRAWS):
    algorithm = cls(event, *strategies)
    return run(algorithm, MaximumOuterSampling=draws, MaximumCoefficientOfVariation=0.0)


def _default(cls, event, **settings):
    return run(cls(event), **settings)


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


def _explicit(cls, root, solver, sampling, event):
    return fixed_draws(cls, event, root(solver()), sampling(event))


def _inputs(event):
    return event.getAntecedent().getDimension()


_SAMPLING = {
    "Random": lambda event: ot.RandomDirection(_inputs(event)),
    "Orthogonal": lambda event: ot.OrthogonalDirection(_inputs(event), 1),
}
STRATEGIES = {
    f"{root.__name__}, {solver.__name__}, {sampling}": (root, solver, _SAMPLING[sampling])
    for root, solver, sampling in product(
        (ot.RiskyAndFast, ot.MediumSafe, ot.SafeAndSlow),
        (ot.Bisection, ot.Secant, ot.Brent),
        _SAMPLING,
    )
}

METHODS = {
    "Guided": partial(_default, otd.GuidedDirectionalSampling),
    "DIS": partial(_default, otd.DirectionalImportanceSampling),
    "SDIS": partial(_default, otd.SequentialDirectionalImportanceSampling),
    "SDIS, independent sampler": partial(
        _default, otd.SequentialDirectionalImportanceSampling, Move="independent"
    ),
    "DS": partial(_default, otd.DirectionalSampling),
    "ADS": partial(_default, otd.AdaptiveDirectionalStratification),
    "DS, 250": partial(fixed_draws, otd.DirectionalSampling),
    "ADS, 250": partial(fixed_draws, otd.AdaptiveDirectionalStratification),
    "ot DS, 250": partial(fixed_draws, ot.DirectionalSampling),
    "ot ADS, 250": partial(fixed_draws, ot.AdaptiveDirectionalStratification),
    "Subset": lambda event: _thousand_a_level(ot.SubsetSampling(event)),
    "NAIS": lambda event: _thousand_a_level(ot.NAIS(event, 0.1)),
    "cross-entropy": lambda event: _thousand_a_level(
        ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.1)
    ),
    "FORM + IS": _form_importance,
    "active learning": _active_learning,
    **{
        f"{prefix}{name}": partial(_explicit, cls, *strategies)
        for prefix, cls in (("", otd.DirectionalSampling), ("ot ", ot.DirectionalSampling))
        for name, strategies in STRATEGIES.items()
    },
}
