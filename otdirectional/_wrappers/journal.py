"""Keep a model's evaluations in a file, so that a run can start again without paying twice."""

import os
import warnings
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._model.calls.adjoint import Adjoint
from otdirectional._model.calls.archives import CHECKED_ROWS, Archive, Recollection
from otdirectional._model.calls.errors import RunEnded, as_raised
from otdirectional._model.calls.rechecks import (
    ModelChanged,
    Witness,
    current_rechecks,
    solve_with_witness,
)
from otdirectional._model.calls.running import current_watch
from otdirectional._model.events.parameters import lifted
from otdirectional._model.openturns.python_objects import (
    models_inside,
    python_model,
    works_point_by_point,
)
from otdirectional._wrappers.intake import Intake, confirm
from otdirectional._wrappers.interrupts import minding_ctrl_c
from otdirectional._wrappers.journal_file import GRADIENT, JournalFile, encode, location_of
from otdirectional._wrappers.parallel import ParallelEvaluation, is_parallel, reporting_to
from otdirectional._wrappers.parameters import (
    outputs_at,
    with_parameter_as_inputs,
    with_parameter_of,
)
from otdirectional._wrappers.wrapping import (
    Array,
    BatchEvaluation,
    WrapperFunction,
    as_sample,
    values_of,
)

# Rows that were stored with no parameter are for one at which the model agrees so closely.
_SAME_VALUE = 1e-9
# These journals have not been rechecked since they were opened, or since their model raised.
# Each says whether a recheck is still worth trying where no new value is needed.
_IN_DOUBT: dict[Hashable, bool] = {}


class JournaledFunction(WrapperFunction):
    """A function that stores its evaluations in an SQLite file, so that none is paid for twice.

    A script that is killed and started again with the same seed asks for the same points, reads
    those that had finished from the file, and ends with the identical result.

    Parameters
    ----------
    function : openturns.Function
        The model. It must be deterministic.
    path : str or os.PathLike
        The journal. It is created if it does not exist.
    label : str
        Your name for this version of the model. Change it and the path when the model changes.
    vectorized : bool, optional
        Whether `function` receives whole batches, stored when they return, or one point at a time,
        each stored at once. By default, Python models that work point by point get points and all
        others get batches. A `ParallelFunction` gets batches and is still stored point by point.
    locking : bool
        False for a file system that has no locks. Only one script may then use the file at a time.
    recheck : bool
        Whether one stored point is solved again, to see that the model has not changed. That is
        done in each run of this module, unless it only goes on after a time limit or a stop, and
        otherwise when the function is first called.

    Raises
    ------
    ValueError
        If the file is damaged, is not a journal, or has another label, other dimensions or a newer
        format, or if the recheck finds another value. It is left as it was.
    OSError
        If the file cannot be read, created or locked.

    See Also
    --------
    ParallelFunction : Spreads each batch over workers.

    Notes
    -----
    Points are matched bit for bit, and each is kept with the function's parameter, so that
    ``setParameter`` works and one file serves a whole sweep. Finite differences and the model's
    own gradient go through the journal too. A copy or a pickle
    refers to the same file by its absolute path, and does not open it until it is evaluated.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import openturns as ot
    >>> import otdirectional as otd
    >>> model = ot.SymbolicFunction(["r", "s"], ["r - s"])
    >>> with tempfile.TemporaryDirectory() as directory:
    ...     path = pathlib.Path(directory, "beam.sqlite")
    ...     function = otd.JournaledFunction(model, path, "beam, mesh 2")
    ...     values = [function([3.0, 1.0]) for attempt in range(2)]
    >>> model.getEvaluationCallsNumber()
    1
    """

    def __init__(
        self,
        function: ot.Function,
        path: str | os.PathLike[str],
        label: str,
        *,
        vectorized: bool | None = None,
        locking: bool = True,
        recheck: bool = True,
    ) -> None:
        if not isinstance(function, ot.Function | ot.FunctionImplementation):
            raise TypeError(
                f"function must be an openturns.Function, got {type(function).__name__}. "
                "Wrap a Python model in ot.PythonFunction or ParallelFunction."
            )
        location = location_of(path, label)
        if vectorized is not None and not isinstance(vectorized, bool | np.bool_):
            raise TypeError(f"vectorized must be True, False or None, got {vectorized!r}")

        function = ot.Function(function)
        rechecks = _checks.flag("recheck setting", recheck)
        dimensions = function.getInputDimension(), function.getOutputDimension()
        file = JournalFile(location, label, *dimensions, _checks.flag("locking setting", locking))
        file.verify()
        if vectorized is None:
            vectorized = is_parallel(function) or _is_vectorized(function)
        count = function.getParameterDimension()
        evaluation = JournaledEvaluation(function, file, bool(vectorized), rechecks)
        _IN_DOUBT[file.identity] = True
        super().__init__(with_parameter_of(function, evaluation) if count else evaluation)
        _keep_derivatives(function, self, evaluation.has_gradient)

    def getInputSample(self) -> ot.Sample:
        """Return the file's points at this function's parameter, in the order of storing."""
        return as_sample(self._content()[0], self.getInputDescription())

    def getOutputSample(self) -> ot.Sample:
        """Return the model's outputs at the points of :meth:`getInputSample`."""
        return as_sample(self._content()[1], self.getOutputDescription())

    def removeNaN(self) -> int:
        """Remove the stored outputs that hold a NaN, so that their points are tried again.

        Returns
        -------
        count : int
            The number of points removed, at any parameter.
        """
        return self._evaluation().remove_nan()

    def _content(self) -> tuple[Array, Array]:
        return self._evaluation().content(np.array(self.getParameter()))

    def _evaluation(self) -> "JournaledEvaluation":
        # A copy has only what OpenTURNS holds, so the file is found through that.
        evaluation = python_model(with_parameter_as_inputs(self).getEvaluation())
        if not isinstance(evaluation, JournaledEvaluation):
            raise RuntimeError("This function's evaluation is no longer its journal's.")
        return evaluation


class _Source(NamedTuple):
    """A source gives outputs or gradients. The ``mark`` ends their points' keys."""

    values: Callable[[Array], Array]
    takes_batches: bool
    mark: bytes = b""


class JournaledEvaluation(BatchEvaluation, Archive):
    # Older pickles lack this attribute.
    _rechecks = True

    def __init__(
        self, function: ot.Function, file: JournalFile, vectorized: bool, rechecks: bool
    ) -> None:
        count = function.getParameterDimension()
        super().__init__(function.getInputDimension() + count, function.getOutputDimension())
        if not count:
            self.setInputDescription(list(function.getInputDescription()))
        self.setOutputDescription(list(function.getOutputDescription()))
        self._function = function
        self._file = file
        self._vectorized = vectorized
        self._rechecks = rechecks
        self._reports = is_parallel(function)
        adjoint = _adjoint_of(function)
        self.has_gradient = bool(adjoint and adjoint.is_own and adjoint.is_paid)

    def wrapped(self) -> tuple[Hashable, object]:
        return self._file.identity, self._function

    @property
    def parameter_size(self) -> int:
        return int(self.getInputDimension() - self._function.getInputDimension())

    def content(
        self, parameter: Array, last_row: int | None = None, may_pay: bool = False
    ) -> tuple[Array, Array]:
        """Return the points and values stored at this parameter.

        Rows stored with no parameter are included, unless they are known to be for another.

        An empty ``parameter`` gives every row, with its own at the end.
        """
        points, values = self._file.content(self.getInputDimension(), last_row)
        if not len(parameter):
            return points, values
        size = self._function.getInputDimension()
        rows = (points[:, size:].view(np.int64) == parameter.view(np.int64)).all(axis=1)
        own = (points[rows, :size], values[rows])
        bare = self._file.content(size, last_row)
        if not len(bare[0]) or self._are_for(parameter, may_pay) is False:
            return own
        return np.vstack([bare[0], own[0]]), np.vstack([bare[1], own[1]])

    def recall(self, run: bytes, seed: int, parameter: Array) -> Recollection:
        start, is_new = self._file.start_of(run, seed)
        inputs, outputs = self.content(parameter, start.last_row, may_pay=True)
        rows = np.flatnonzero(np.isfinite(outputs).all(axis=1))
        checked = rows[
            np.unique(np.linspace(0, len(rows) - 1, CHECKED_ROWS * bool(len(rows)), dtype=int))
        ]
        if is_new and len(checked) and self._may_recheck:
            points = np.hstack([inputs[checked], np.tile(parameter, (len(checked), 1))])
            for point, row, again in zip(points, checked, self._outputs(points), strict=True):
                confirm(self._file, Witness(point, outputs[row], outputs[rows]), again)
            self._trust()
        if is_new:
            self._file.add_run(run, start)
        return Recollection(inputs, outputs, start.search_seed, len(checked))

    def remove_nan(self) -> int:
        return self._file.remove_nan()

    def evaluate(self, points: Array) -> Array:
        return self._values(points, self._bare_values(points))

    def jacobians(self, points: Array) -> Array:
        adjoint = _adjoint_of(self._function)
        assert adjoint is not None

        def entries(some: Array) -> Array:
            return adjoint.jacobians(some)[0].reshape(len(some), -1)

        values = self._values(points, {}, _Source(entries, adjoint.takes_batches, GRADIENT))
        return values.reshape(len(points), -1, points.shape[1])

    def _bare_values(self, points: Array) -> dict[bytes, Array]:
        """Return the values that a journal of format 1 holds for these inputs alone."""
        inputs, parameters = np.hsplit(points, [self._function.getInputDimension()])
        if not parameters.size:
            return {}
        keys = list(map(encode, inputs))
        found = self._file.read(keys)
        rows = [row for row, key in enumerate(keys) if key in found]
        distinct = {encode(parameters[row]): parameters[row] for row in rows}
        holds = {key: self._are_for(parameter) for key, parameter in distinct.items()}
        return {encode(points[r]): found[keys[r]] for r in rows if holds[encode(parameters[r])]}

    def _are_for(self, parameter: Array, may_pay: bool = True) -> bool | None:
        """Tell whether the last few rows with no parameter are what the model gives at this one."""
        inputs, values = self._file.content(self._function.getInputDimension())
        rows = np.argsort(np.isfinite(values).all(axis=1), kind="stable")[-CHECKED_ROWS:]
        points = np.hstack([inputs[rows], np.tile(parameter, (len(rows), 1))])
        if not (may_pay or len(self._file.read(list(map(encode, points)))) == len(rows) > 0):
            return None
        again = self._values(points, {})
        return bool(np.allclose(again, values[rows], rtol=_SAME_VALUE, atol=0.0, equal_nan=True))

    def _values(
        self, points: Array, known: dict[bytes, Array], source: _Source | None = None
    ) -> Array:
        source = source or _Source(self._outputs, self._vectorized)
        keys = [encode(point) + source.mark for point in points]
        row_of = {key: row for row, key in enumerate(keys)}
        known = known | self._file.read(list(row_of))
        missing = [key for key in row_of if key not in known]
        if missing:
            self._file.require_writable()
            if not source.takes_batches:
                self._recheck()
            for call in [missing] if source.takes_batches else [[key] for key in missing]:
                witness = None if source.mark else self._witness()
                values = self._pay_for(points[[row_of[key] for key in call]], source, witness)
                known.update(zip(call, values, strict=True))
        elif run := current_rechecks():
            # The recheck is put off, since it may yet go with a new batch.
            run.put_off[self._file.identity] = self._try_to_recheck
        elif _IN_DOUBT.get(self._file.identity):
            self._try_to_recheck()
        return np.array([known[key] for key in keys])

    @property
    def _may_recheck(self) -> bool:
        run = current_rechecks()
        return self._rechecks and (run is None or run.is_on)

    def _witness(self) -> Witness | None:
        """Return the stored point to solve again, or None if no stored value is in doubt."""
        run = current_rechecks()
        name = self._file.identity
        is_in_doubt = name not in run.confirmed if run else name in _IN_DOUBT
        if not (self._may_recheck and is_in_doubt):
            return None
        if (witness := self._file.witness(self.getInputDimension())) is None:
            self._trust()
        return witness

    def _trust(self) -> None:
        _IN_DOUBT.pop(self._file.identity, None)
        if run := current_rechecks():
            run.confirmed.add(self._file.identity)

    def _recheck(self) -> None:
        """Solve the witness in a call of its own, if the model is in doubt."""
        if witness := self._witness():
            no_points = np.empty((0, self.getInputDimension()))
            self._pay_for(no_points, _Source(self._outputs, False), witness)

    def _outputs(self, points: Array) -> Array:
        if points.shape[1] > self._function.getInputDimension():
            return outputs_at(self._function, points)
        return values_of(self._function, points)

    def _try_to_recheck(self) -> None:
        """Recheck if the model runs, since stored values may be read where there is no solver."""
        try:
            self._recheck()
        except (ModelChanged, RunEnded):
            raise
        except Exception as error:
            _IN_DOUBT[self._file.identity] = False
            ot.Log.Warn(f"The journal's values are used with no recheck, which raised {error!r}.")

    def _pay_for(self, points: Array, source: _Source, witness: Witness | None) -> Array:
        """Solve and store the points, and recheck any witness in the same batch."""
        intake = Intake(self._file, source.mark, witness)
        try:
            again, values = solve_with_witness(
                witness, points, lambda batch: self._solved(batch, source, intake)
            )
        except BaseException as error:
            if not isinstance(error, RunEnded):
                _IN_DOUBT[self._file.identity] = True
            raise
        if witness:
            confirm(self._file, witness, again[0])
            self._trust()
        return values

    def _solved(self, points: Array, source: _Source, intake: Intake) -> Array:
        if self._reports:
            with reporting_to(intake.take), as_raised():
                return source.values(points)
        watch = current_watch()
        watch.checkpoint()
        unanswered, started = watch.unanswered, watch.started
        with as_raised(points[0].tolist() if len(points) == 1 else None), minding_ctrl_c():
            values = source.values(points)
        watch.started = started + len(points)
        # A NaN that stands for a timeout is not the model's answer.
        answered = ~np.isnan(values).any(axis=1) | (watch.unanswered == unanswered)
        try:
            intake.take(points[answered], values[answered])
        except KeyboardInterrupt:
            # Ctrl-C rolled the write back, and these values are paid for.
            self._file.save(patiently=False)
            raise
        return values


def _is_vectorized(function: ot.Function) -> bool:
    evaluation = function.getEvaluation()
    if any(isinstance(model, ParallelEvaluation) for model in models_inside(evaluation)):
        warnings.warn(
            "The ParallelFunction is inside another function, so its points are journaled only "
            "when a whole batch has finished. Apply JournaledFunction to it directly.",
            stacklevel=3,
        )
    return not works_point_by_point(evaluation)


def _adjoint_of(function: ot.Function) -> Adjoint | None:
    """Return the adjoint in the inputs and the parameter, or None if that cannot be an input."""
    count = function.getParameterDimension()
    try:
        return Adjoint([lifted(function, range(count)) if count else function])
    except ValueError:
        return None


def _keep_derivatives(source: ot.Function, target: ot.Function, has_gradient: bool) -> None:
    """Keep exact derivatives and finite-difference steps; other kinds would bypass the journal."""
    pairs = (source.getGradient(), target.setGradient), (source.getHessian(), target.setHessian)
    for derivative, assign in pairs[has_gradient:]:
        # Derivatives written in Python show their class in the repr only.
        kind = repr(derivative).removeprefix("class=").partition(" ")[0]
        if kind.startswith(("Symbolic", "Python")):
            assign(derivative)
        elif "CenteredFiniteDifference" in kind:
            step = derivative.getImplementation().getFiniteDifferenceStep()
            assign(getattr(ot, kind)(step, target.getEvaluation()))
