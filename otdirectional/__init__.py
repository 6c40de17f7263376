"""Directional methods for small failure probabilities, as an OpenTURNS module."""

from otdirectional._model.journal import JournaledFunction
from otdirectional._model.parallel import ParallelFunction

__all__ = ["JournaledFunction", "ParallelFunction"]

__version__ = "0.1.0"
