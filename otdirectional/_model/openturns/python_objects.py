"""Finds the Python object behind an OpenTURNS evaluation, which has no accessor for it.

OpenTURNS asks that object for its dimensions, and a profiler sees who answers.
"""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from types import FrameType
from typing import Any, TypeAlias

import openturns as ot

from .kinds import evaluation_kind

PythonModel: TypeAlias = ot.OpenTURNSPythonFunction

# These hold no other function, and may take long to describe.
FORMULAS = "SymbolicEvaluation", "LinearEvaluation", "QuadraticEvaluation", "DatabaseEvaluation"


def python_model(evaluation: ot.Evaluation) -> PythonModel | None:
    """The object behind a PythonEvaluation, or a pointer to one. None if there is any doubt."""
    asked = models_asked_by(evaluation.getInputDimension)
    # A model may leave the answer to another that it wraps. The evaluation is named after its own.
    return asked[0] if asked and type(asked[0]).__name__ == evaluation.getName() else None


def model_running(frame: FrameType) -> PythonModel | None:
    """The model whose method this frame runs, if it runs one."""
    code = frame.f_code
    receiver = frame.f_locals.get(code.co_varnames[0]) if code.co_argcount else None
    return receiver if PythonModel in type(receiver).__mro__ else None


def models_asked_by(action: Callable[[], object]) -> list[PythonModel]:
    """The models whose methods run during the action, in order."""
    asked: dict[int, PythonModel] = {}

    def note(frame: FrameType, event: str, _: Any) -> None:
        if event == "call" and (model := model_running(frame)) is not None:
            asked[id(model)] = model

    # A thread has one profiler, and the user's may be running in this one.
    with ThreadPoolExecutor(1, initializer=sys.setprofile, initargs=(note,)) as thread:
        thread.submit(action).result()
    return list(asked.values())


def models_inside(evaluation: ot.Evaluation) -> list[PythonModel]:
    """List the Python models in an evaluation, whose repr asks each of them in turn."""
    if evaluation_kind(evaluation) in FORMULAS:
        return []
    return models_asked_by(lambda: repr(evaluation))


def works_point_by_point(evaluation: ot.Evaluation) -> bool:
    """Whether it holds Python code, none of which gains from a batch."""
    models = models_inside(evaluation)
    return bool(models) and not any(map(_takes_batches, models))


def _takes_batches(model: PythonModel) -> bool:
    return "_exec_sample" in vars(model) or type(model)._exec_sample is not PythonModel._exec_sample
