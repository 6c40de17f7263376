"""What an algorithm keeps between runs, so that a run that is cut loses no paid call."""

from dataclasses import asdict, dataclass, field
from typing import Any

from otdirectional._core.bundles import Bundles
from otdirectional._core.engine import state as engine_state
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.methods.importance import state as dis
from otdirectional._core.protocols import Array
from otdirectional._model.calls.limit_state import Ledger
from otdirectional._results import diagnosis
from otdirectional._results.outcome import Outcome
from otdirectional._storage.codec import stored

from .samples import Evaluations


@stored
@dataclass(frozen=True)
class Checkpoint:
    """Where a run stood. Another attempt starts there, and replays the calls that came after."""

    ledger: Ledger
    latest: Estimate | None = None
    history: tuple[tuple[float, ...], ...] = ()
    draws: tuple[int, ...] = ()


@dataclass(frozen=True)
class Targets:
    """What a run is asked for: two accuracy targets, two caps, and the size of any search."""

    variation: float
    deviation: float
    rays: int
    calls: int
    search: int | None = None

    def as_state(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}


@dataclass
class Memory:
    """All that a run changes in its algorithm.

    ``asked`` holds the targets of the last run, and ``progress`` the state of DIS. ``engine`` is
    the state of the engine, whose margins are divided by ``scales``, of shape (parts,),
    and then gathered in any ``bundles``.
    """

    result: Outcome | None = None
    evaluations: Evaluations | None = None
    progress: dis.State | None = None
    asked: Targets | None = None
    engine: engine_state.State | None = None
    scales: Array | None = None
    bundles: Bundles | None = None
    is_handed_over: bool = False

    def drop_states(self) -> None:
        """Drop all that a later run could have gone on from."""
        self.progress = None
        self.engine = None
        self.scales = None
        self.bundles = None
        self.is_handed_over = False

    def as_state(self, names: tuple[str, ...]) -> dict[str, Any]:
        """Return the fields with these names, as they are stored."""
        state = vars(self) | {"asked": self.asked and self.asked.as_state()}
        return {name: state[name] for name in names}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Memory":
        known = {name: state[name] for name in vars(cls()) if name in state}
        asked = known.pop("asked", None)
        return cls(**known, asked=Targets(**asked) if asked else None)


@dataclass
class Attempt:
    """All that it takes to make the same run again.

    The run starts from the memory ``before`` its last ``checkpoint``, or before its start if it has
    none. It replays the ``logs`` of the calls made since, one for each model, and plans for ``cap``
    calls. It ``is_held_back`` if a lowered cap stopped it.
    """

    seed: list[int]
    before: Memory
    logs: list[Array] = field(default_factory=list)
    checkpoint: Checkpoint | None = None
    cap: int = 0
    status: str = diagnosis.INTERRUPTED
    is_held_back: bool = False

    def as_state(self, memory_names: tuple[str, ...]) -> dict[str, Any]:
        state = vars(self) | {"before": self.before.as_state(memory_names)}
        return {name: value for name, value in state.items() if value is not None}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Attempt":
        return cls(
            seed=state["seed"],
            before=Memory.from_state(state["before"]),
            logs=state["logs"],
            checkpoint=state.get("checkpoint"),
            cap=state.get("cap", 0),
            status=state["status"],
            is_held_back=state.get("is_held_back", False),
        )
