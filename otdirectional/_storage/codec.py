"""Turns records into plain data and back.

A record becomes a dictionary of its fields, with its stored name under ``KIND``. So a class may
move freely, and keeps its old name in ``_NAMES`` if it is renamed. A change of its fields takes a
new format and a migration.
"""

from dataclasses import fields
from enum import Enum, EnumMeta
from typing import Any, TypeVar

from otdirectional._core.engine import (
    audit,
    cases,
    crashes,
    dips,
    errands,
    gradients,
    guidance,
    pool,
    strays,
    table,
)
from otdirectional._core.engine import state as engine
from otdirectional._core.estimates import batches, estimate, sequential, unknown
from otdirectional._core.estimates.exceedance import Curve
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.geometry.density_fit import TrainingRays
from otdirectional._core.geometry.tangent_planes import TangentPlanes
from otdirectional._core.geometry.unseen_regions import Coverage
from otdirectional._core.laws.von_mises import Mixture
from otdirectional._core.logic import Logic
from otdirectional._core.methods.conditional import Update
from otdirectional._core.methods.design import Design
from otdirectional._core.methods.directional import Draws
from otdirectional._core.methods.fragility import Fragility
from otdirectional._core.methods.importance import exploration, reporting
from otdirectional._core.methods.importance import state as dis
from otdirectional._core.methods.stratified.ranking import Resolution
from otdirectional._core.methods.stratified.steps import Strata
from otdirectional._core.proposals.point_density import PointDensity
from otdirectional._core.proposals.shaped_density import Component, ShapedDensity
from otdirectional._core.surrogates import bumps, gaussian_process, smoothest, surrogate
from otdirectional._core.surrogates.covariance import Kernel
from otdirectional._core.surrogates.subspace import Envelope, Subspace
from otdirectional._core.surrogates.warps import Warp
from otdirectional._core.tracing.rays import Rays
from otdirectional._core.verify.prediction import Prediction
from otdirectional._core.verify.tally import Tally

KIND = "@"

_Class = TypeVar("_Class", bound=type)
_CORE = (
    *(Logic, Rays, Mixture, TangentPlanes, TrainingRays, Coverage, Findings, WeightedPoints, Curve),
    *(estimate.Estimate, estimate.Doubt, batches.Batch, Prediction, Tally),
    *(Draws, Strata, Resolution, sequential.Passes, sequential.Factor),
    *(dis.Estimator, dis.Fallback, exploration.Exploration, reporting.Densities),
    *(Kernel, Warp, gaussian_process.GaussianProcess, surrogate.Surrogate, surrogate.Trend),
    *(PointDensity, table.Table, guidance.Guidance, engine.Obstacle, engine.Guide, engine.Draw),
    *(engine.Verification, engine.Stage, engine.Probe, engine.Request, engine.Fit),
    *(engine.Checks, pool.Pool, unknown.Bounds, unknown.Retries),
    *(cases.Case, cases.CaseDensity, Fragility, Design, gradients.Gradients, Subspace, Envelope),
    *(cases.UpdatedDensity, ShapedDensity, Component, surrogate.Outputs, Update),
    *(dips.Dip, smoothest.Smoothest, smoothest.SmoothKernel, crashes.Crash, crashes.CrashRegion),
    *(bumps.Bump, strays.Strays, errands.Rivals, errands.MinorParts),
    *(audit.Audit, audit.CheckTable),
)
_NAMES: dict[type, str] = {dis.State: "ImportanceState", engine.State: "EngineState"}
_NAMES |= {kind: kind.__name__ for kind in _CORE}


def stored(kind: _Class) -> _Class:
    """Adds a record of a higher layer."""
    _NAMES[kind] = kind.__name__
    return kind


def encoded(state: Any) -> Any:
    """A record that appears several times is stored once."""
    done: dict[int, Any] = {}

    def encode(value: Any) -> Any:
        name = _NAMES.get(type(value))
        if isinstance(value, frozenset):
            return {KIND: "set", "items": [encode(item) for item in sorted(value, key=str)]}
        if name is None:
            return mapped(encode, value)
        if isinstance(value, Enum):
            return {KIND: name, "name": value.name}
        if id(value) not in done:
            data = {field.name: encode(getattr(value, field.name)) for field in fields(value)}
            done[id(value)] = {KIND: name} | data
        return done[id(value)]

    return encode(state)


def decoded(state: Any) -> Any:
    kinds: dict[str, Any] = {name: kind for kind, name in _NAMES.items()}
    kinds["set"] = lambda items: frozenset(items)
    done: dict[int, Any] = {}

    def decode(value: Any) -> Any:
        if not (isinstance(value, dict) and KIND in value):
            return mapped(decode, value)
        if id(value) not in done:
            data = mapped(decode, value)
            kind = kinds[data.pop(KIND)]
            done[id(value)] = kind[data["name"]] if isinstance(kind, EnumMeta) else kind(**data)
        return done[id(value)]

    return decode(state)


def mapped(function: Any, value: Any) -> Any:
    """A built-in container with the function's values for its items. Anything else as it is."""
    if type(value) is dict:
        return {key: function(item) for key, item in value.items()}
    return type(value)(map(function, value)) if type(value) in (list, tuple) else value
