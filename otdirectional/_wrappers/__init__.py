"""Functions that wrap a slow model. They can be used without any algorithm of this package."""

import sys

from otdirectional._wrappers import journal, journal_file, parallel, workers, wrapping

# Pickles of format 1 name these modules' classes and functions under ``_model``.
for _module in (journal, journal_file, parallel, workers, wrapping):
    sys.modules[_module.__name__.replace("._wrappers.", "._model.")] = _module
