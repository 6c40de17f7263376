"""From each released format to the next."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .codec import KIND, mapped

State = dict[str, Any]

# The numbers that format 3 gives to points of the search, and to those that teach the surrogate.
_SEARCH = 2
_LEARN = 3
# Statuses after which format 2 would have gone on with a run.
_UNFINISHED = "interrupted", "stopped", "time limit", "maximum calls"
# By record, the fields of format 3 that format 4 lacks. The engine works its own out again.
_DROPPED_IN_4 = {
    "EngineState": ("misfit", "measured_misfit", "probes"),
    "Request": ("probes",),
    "Factor": ("points",),
    "Pool": ("log_guesses", "noises", "exact_cases", "widening"),
}
# The values that a kernel's indices stood for, up to format 3.
_KERNEL_GRID = (
    (1.0, 2.2, 5.0, 12.0, 30.0),
    (1e-5, 1e-3, 0.03, 1.0, 30.0),
    (1e-7, 1e-3, 0.1, 10.0),
    (0.0, 1e-6, 3e-5, 1e-3, 0.03, 1.0),
    (0.0, 1e-4, 3e-3, 0.1),
)


def migrated(state: State, version: int) -> State:
    for migration in (_from_format_1, _from_format_2, _from_format_3)[version - 1 :]:
        state = migration(state)
    return state


def _from_format_1(state: State) -> State:
    """A run of DIS had no fallback, and had not checked that its density covers the failure set."""
    progress = state.get("progress")
    if not progress:
        return state
    few_inputs = progress["survey"]["leads"]["normals"].shape[1] <= 3
    coverage = "complete" if few_inputs else "unchecked"
    exploration = progress["survey"] | {"coverage": coverage, "unreached": 0.0}
    return state | {"progress": progress | {"survey": exploration, "fallback": None}}


def _from_format_2(state: State) -> State:
    """Records had no names, and the guided method and the curve had loops of their own."""
    state = {key: value if key == "attributes" else _named(value) for key, value in state.items()}
    if "details" in state:
        return _with_record(state)
    is_guided, is_curve = "guided" in state, "smallest" in state.get("settings", {})
    return _for_the_engine(state, is_curve) if is_guided or is_curve else state


def _from_format_3(state: State) -> State:
    """The engine had no cache, a kernel held its places on a grid, and SDIS its populations."""
    done: dict[int, State] = {}
    state.get("settings", {}).pop("keep_sample", None)

    def migrate(value: Any) -> Any:
        if not (type(value) is dict and KIND in value):
            return mapped(migrate, value)
        # A record that appears several times stays one record.
        if id(value) not in done:
            has_likelihood = value[KIND] == "Pool" and value.get("log_guesses") is not None
            kind = "LikelihoodPool" if has_likelihood else value[KIND]
            kept = (key for key in value if key not in _DROPPED_IN_4.get(kind, ()))
            record: State = {key: migrate(value[key]) for key in kept} | {KIND: kind}
            if kind == "Kernel":
                pairs = zip(_KERNEL_GRID, record.pop("choice"), strict=False)
                record["parameters"] = tuple(axis[index] for axis, index in pairs)
            if kind == "EngineState":
                rows = [probe["row"] for probe in value.get("probes", ())]
                record["followed"] = _record("set", items=rows)
            if has_likelihood:
                record.setdefault("widening", None)
            done[id(value)] = record
        return done[id(value)]

    return {key: value if key == "attributes" else migrate(value) for key, value in state.items()}


def _named(value: Any) -> Any:
    """Each kind of record is known by a key that no other has."""
    value = mapped(_named, value)
    key = next((key for key in _RECORDS if type(value) is dict and key in value), None)
    if key is None:
        return value
    rule = _RECORDS[key]
    return _record(rule, **value) if isinstance(rule, str) else rule(value)


def _record(kind: str, /, **fields: Any) -> State:
    return {KIND: kind} | fields


def _member(kind: str, text: str) -> State:
    return _record(kind, name=text.upper().replace(" ", "_"))


def _estimate(data: State) -> State:
    doubts = [_member("Doubt", text) for text in data["doubts"]]
    return _record("Estimate", **data | {"doubts": _record("set", items=doubts)})


def _estimator(text: str) -> State:
    names = {"directional": "DIS", "subset": "SUBSET", "sequential": "SDIS"}
    return _record("Estimator", name=names[text.split()[0]])


def _fallback(data: State) -> State:
    estimator, passes = _estimator(data["estimator"]), tuple(data["passes"])
    return _record("Fallback", estimator=estimator, size=data["size"], passes=passes)


def _exploration(data: State) -> State:
    return _record(
        "Exploration",
        planes=data["leads"],
        training=tuple(data["evidence"]),
        first_level=data["scouts"],
        estimates=tuple(data["estimates"]),
        unexplained=data["unexplained"],
        overlooked=tuple(data["overlooked"]),
        coverage=_member("Coverage", data["coverage"]),
        unreached=data["unreached"],
    )


def _importance_state(data: State) -> State | None:
    """Its estimate is worked out again when the run goes on."""
    if not data["surveyed"]:
        return None
    directions, nothing = data["survey"]["planes"]["normals"][:0], np.empty(0)
    rays = _record("Rays", directions=directions, radial_dimension=directions.shape[1])
    rays |= dict.fromkeys(("lower", "upper", "share"), nothing)
    return _record(
        "ImportanceState",
        exploration=data["survey"],
        estimate=_record("Estimate", probability=0.0, variance=0.0, rays=rays),
        extra_passes=data["extra_passes"],
        plane_share=data["lead_share"],
        batch=data["batch"],
        batch_weights=data["worth"],
        fallback=data["fallback"],
    )


def _process(data: State) -> State:
    warp = _record("Warp", side=data.pop("side"), scale=data.pop("scale"))
    return _record("GaussianProcess", **data, warp=warp, score=0.0)


def _surrogate(data: State) -> State:
    """A result asks it for the parts alone, so it needs no logic."""
    trend = data["trend"] and _record("Trend", process=data["trend"], factors=data["factors"])
    logic = _record("Logic", is_union=True, columns=(0,))
    return _record("Surrogate", process=data["process"], logic=logic, trend=trend)


_RECORDS: dict[str, str | Callable[[State], State | None]] = {
    "radial_dimension": "Rays",
    "concentrations": "Mixture",
    "reaches": "TangentPlanes",
    "families": "TrainingRays",
    "unsearched": "Batch",
    "input_names": "Evaluations",
    "probabilities": "Curve",
    "units": "WeightedPoints",
    "bound": "OutputsOfParts",
    "acceptance": "Factor",
    "metric": lambda data: _record("Kernel", **data | {"choice": tuple(data["choice"])}),
    "draws": _estimate,
    "size": _fallback,
    "scouts": _exploration,
    "surveyed": _importance_state,
    "side": _process,
    "process": _surrogate,
}


def _with_record(state: State) -> State:
    """A result's own fields lay among those of its record."""
    details = state.pop("details")
    shared = "method status warnings calls nan_points freedom rays clip pinned history"
    record = _record("Record", **{key: state.pop(key) for key in shared.split()})
    findings = _record("Findings", records=tuple(filter(None, _findings(details))))
    own = {"findings": findings, "grid": details.get("grid"), "law": details.get("law")}
    return state | {"record": record | own}


def _findings(details: State) -> list[State | None]:
    found = [details.get(key) for key in ("sample", "curve", "outputs")]
    if "values" in details:
        found.append(_record("Draws", values=details["values"]))
    if "chosen" in details:
        keys = "t_statistic", "chosen", "stratum_probabilities", "allocation"
        found.append(_record("Strata", **{key: details[key] for key in keys}))
    if "levels" in details:
        passes = _record("Passes", count=details["passes"], factors=tuple(details["levels"]))
        passes["independent_variance"] = details["independent_variance"]
        found.append(passes | {"notes": tuple(details.get("notes", ()))})
    if "focus" in details:
        densities = _record("Densities", main=details["focus"], sampling=details["density"])
        densities |= {"planes": details["leads"], "peaks": details["peaks"]}
        densities["exploration"] = details.get("exploration", 0.0)
        found.append(densities | {"estimator": _estimator(details.get("estimator", "directional"))})
    if "guided" in details:
        surrogate, is_guided = details.get("surrogate"), details["guided"]
        guidance = _record(
            "Guidance",
            surrogate=surrogate,
            comparisons=details.get("comparisons", np.empty((0, 2))),
            points=surrogate and surrogate["process"]["points"],
            unsearched=0,
            verifications=0,
            obstacle=None if is_guided else _record("Obstacle", name="UNRECORDED"),
            is_handed_over=not is_guided,
        )
        found.append(guidance)
    return found


def _for_the_engine(state: State, is_curve: bool) -> State:
    """The engine goes on from the points that were paid for. It cannot replay the old rounds."""
    old, attempt, settings = state.pop("guided", None), state.get("attempt"), state["settings"]
    result, kept = state["result"], state.get("evaluations")
    blank = dict.fromkeys(("progress", "asked", "scales", "engine")) | {"is_handed_over": False}
    state = blank | state | {"attempt": None}
    if old:
        return state | {"engine": _engine_state(old), "is_handed_over": old["handed_over"]}
    if is_curve and kept and result.getStatus() in _UNFINISHED:
        usable = ~np.isnan(kept["outputs"]).any(axis=1)
        design = {f"design_{key}": kept[key][usable] for key in ("inputs", "outputs")}
        return state | {"settings": settings | design}
    if attempt and all(settings.get(key) is None for key in ("design_inputs", "cheap_model")):
        dimension, workers = result._record.rays.radial_dimension, settings.get("workers", 1)
        engine = _first_design(attempt["seed"], dimension, workers)
        checkpoint = _record("Checkpoint", ledger=_record("Ledger"))
        before = blank | {"result": result, "engine": engine}
        state["attempt"] = attempt | {"before": before, "checkpoint": checkpoint}
    return state


def _engine_state(old: State) -> State:
    own, cheap = _table(old["points"], old["parts"]), old["cheap"]
    if cheap:
        # The cheap model's last rows were at the real one's points.
        known = len(cheap["points"]) - len(own["points"])
        own["cheap"] = cheap["parts"][known:]
        cheap = _table(cheap["points"][:known], cheap["parts"][:known])
    return _record(
        "EngineState",
        seed=int(np.abs(old["points"]).sum() * 2**20),
        table=own,
        cheap_run=cheap,
        rounds=1,
        comparisons=(np.reshape(old["comparisons"], (-1, 2)),),
        obstacle=_record("Obstacle", name="UNRECORDED") if old["handed_over"] else None,
    )


def _first_design(seed: list[int], dimension: int, workers: int) -> State:
    """An attempt's log holds no points, but those of its first batch follow from its seed."""
    size = -(-_design_size(dimension) // workers) * workers - 1
    widths = 4.0 * (np.arange(1, size + 1) / size) ** 0.4
    points = widths[:, None] * np.random.default_rng(seed).standard_normal((size, dimension))
    points = np.vstack([np.zeros(dimension), np.clip(points, -8.0, 8.0)])
    request = _record("Request", points=points, purposes=np.full(len(points), _SEARCH))
    table = _table(points[:0], points[:0])
    return _record("EngineState", seed=int(seed[0]), table=table, pending=request)


def _table(points: Any, parts: Any) -> State:
    purposes = np.where(np.arange(len(points)) < _design_size(points.shape[1]), _SEARCH, _LEARN)
    columns = {"purposes": purposes, "taught": np.ones(len(points), bool), "cheap": parts[:, :0]}
    return _record("Table", points=points, parts=parts, **columns)


def _design_size(dimension: int) -> int:
    return max(60, dimension + 30)
