"""Directional methods for small failure probabilities, as an OpenTURNS module."""

from otdirectional._algorithms.conditional import ConditionalProbability
from otdirectional._algorithms.curve import ExceedanceCurve
from otdirectional._algorithms.design import DesignOptimization
from otdirectional._algorithms.directional import DirectionalSampling
from otdirectional._algorithms.fragility import FragilityCurve
from otdirectional._algorithms.guided import GuidedDirectionalSampling
from otdirectional._algorithms.importance import DirectionalImportanceSampling
from otdirectional._algorithms.lifetime import LifetimeProbability
from otdirectional._algorithms.sequential import SequentialDirectionalImportanceSampling
from otdirectional._algorithms.stratification import AdaptiveDirectionalStratification
from otdirectional._results.conditional import ConditionalResult
from otdirectional._results.curve import ExceedanceResult
from otdirectional._results.density import DirectionalDensity
from otdirectional._results.design import DesignResult
from otdirectional._results.failure_mode import FailureMode
from otdirectional._results.fragility import FragilityResult
from otdirectional._results.guided import GuidedResult
from otdirectional._results.importance import ImportanceResult
from otdirectional._results.lifetime import LifetimeResult
from otdirectional._results.result import DirectionalResult
from otdirectional._results.sequential import SequentialResult
from otdirectional._results.stratification import StratificationResult
from otdirectional._wrappers.journal import JournaledFunction
from otdirectional._wrappers.parallel import ParallelFunction
from otdirectional._wrappers.queued import QueuedFunction

__all__ = [
    "AdaptiveDirectionalStratification",
    "ConditionalProbability",
    "ConditionalResult",
    "DesignOptimization",
    "DesignResult",
    "DirectionalDensity",
    "DirectionalImportanceSampling",
    "DirectionalResult",
    "DirectionalSampling",
    "ExceedanceCurve",
    "ExceedanceResult",
    "FailureMode",
    "FragilityCurve",
    "FragilityResult",
    "GuidedDirectionalSampling",
    "GuidedResult",
    "ImportanceResult",
    "JournaledFunction",
    "LifetimeProbability",
    "LifetimeResult",
    "ParallelFunction",
    "QueuedFunction",
    "SequentialDirectionalImportanceSampling",
    "SequentialResult",
    "StratificationResult",
]

__version__ = "0.4.0"
