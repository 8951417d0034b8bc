"""Saving a run's state, so that the same call can resume. See docs/formats.md.

No key in the file is taken from a name in the code, so renaming a field outdates no checkpoint.
"""

import hashlib
import json
import math
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._base.atomic import check_writable
from .._base.feedback import warn
from .._base.order import by_mode, is_own
from .._base.refusals import BadValueError, is_refusal
from .._base.team import Team
from .._base.types import Floats, PathLike, Shape
from .._core.allocation import AllRanks
from .._core.chain import Canonical
from .._core.linalg import norm
from .._io.binary.saved import load_arrays, save_arrays
from .._solvers.choosing.chooser import Choice
from .._solvers.goal import ROUNDOFF, StopReason
from .._solvers.solver import AUTO, Solver, State
from .._sources.function.evaluations import OutOfEvaluationsError
from .._sources.protocols import Evaluable, Source
from .options import Options
from .result import View

SolverAndState: TypeAlias = tuple[Solver[Any], State]

FORMAT = "ttals.checkpoint"
VERSION = 3
HEAVY_SLICES = "heavy_slices_of_mode_"
SCALES = "scales_of_mode_"
TOO_FEW_EVALUATIONS = (
    "max_evaluations is too small even to recognise the function for a checkpoint; "
    "raise it, or leave out checkpoint"
)

BATCH_ROUNDING = 1e-5  # A function in float32 may round this differently in another batch.
WORK_PER_SAVE = 25  # The next save waits this many times as long, to keep saving under 5%.


class Saved(NamedTuple):
    """What the planning of a run must know of its checkpoint."""

    seed: int
    solver: str
    shape: Shape  # That of the slices that were solved.
    heavy_slices: Mapping[int, np.ndarray]  # By mode, if light ones were left out.
    held_bytes: int
    choice: Choice | None
    scales: Sequence[Floats] | None  # Of each mode's slices.


class Checkpoint:
    def __init__(
        self,
        path: PathLike,
        source: Source,
        function: Evaluable | None,
        options: Options,
        team: Team,
    ) -> None:
        """`function` is the source, if its evaluations are counted."""
        self._path, self._team = os.fspath(path), team
        self._source, self._function = source, function
        self._settings = _settings_record(options, source.shape, function)
        self._next_save = 0.0
        self._last_state: State | None = None
        if team.is_root:
            check_writable(path)
        exists = team.is_root and os.path.isfile(path) and os.path.getsize(path) > 0
        arrays = team.broadcast_from_root(load_arrays(path, FORMAT, VERSION) if exists else None)
        with self._reporting_damage():
            self.saved = None if arrays is None else self._read(arrays)

    def recognise(self, seed: int) -> None:
        """Refuse a file of another run. This must come before `saved` guides any work."""
        try:
            self._seed, self._fingerprint = seed, self._source.fingerprint()
        except OutOfEvaluationsError:
            raise BadValueError(TOO_FEW_EVALUATIONS) from None
        if self.saved is not None:
            record, arrays = self._unread[0]
            with self._reporting_damage():
                self._check_is_same_run(record, arrays["fingerprint"])

    def resume(self, solvers: Sequence[Solver[Any]], view: View) -> SolverAndState | None:
        """Return where the saved run stands, if there is one. This must come before any `save`."""
        self._choice, heavy = view.choice, view.slices.kept if view.fill else {}
        self._view_arrays = {f"{HEAVY_SLICES}{mode}": kept for mode, kept in heavy.items()} | {
            f"{SCALES}{mode}": scales for mode, scales in enumerate(view.scales or ())
        }
        if self.saved is None:
            return None
        record, arrays = self._unread.pop()
        with self._reporting_damage():
            solver = {solver.name: solver for solver in solvers}[self.saved.solver]
            state = self._last_state = self._load_state(solver, record, arrays)
            if state.train.shape != solver.goal.shape:
                raise LookupError("its train has another shape")
            if function := self._function:
                if "cached_values" in arrays:
                    function.cache.restore(arrays["cached_keys"], arrays["cached_values"])
                evaluations = int(record["evaluations"])
                is_spent = state.stop is StopReason.MAX_EVALUATIONS
                if is_spent and (function.budget.limit or math.inf) > record["max_evaluations"]:
                    state = replace(state, stop=None, is_fit_final=False)
        if function:  # An error of its own is no damage to the file.
            self._check_is_same_function(function, state, arrays)
            function.budget.used += evaluations
        return solver, state

    def save_if_due(self, solver: Solver[Any], state: State) -> None:
        if time.perf_counter() >= self._next_save:
            self.save(solver, state)

    def save(self, solver: Solver[Any], state: State) -> None:
        if not self._team.is_root or state is self._last_state:
            return
        began, (values, arrays) = time.perf_counter(), _saved_form(state)
        record = {"settings": self._settings, "seed": self._seed, "solver": solver.name}
        record |= {"state_version": state.VERSION, "state": values}
        record |= {"choice": _saved_choice(self._choice)} if self._choice else {}
        if function := self._function:
            record |= {
                "evaluations": function.budget.used,
                "max_evaluations": function.budget.limit,
            }
            keys, cached = function.cache.table.contents()
            arrays |= {"cached_keys": keys, "cached_values": cached} if len(cached) else {}
            extremes = function.extremes
            arrays |= {"extreme_points": extremes.points, "extreme_values": extremes.values}
        arrays |= {
            "record": json.dumps(record),
            "fingerprint": self._fingerprint,
            **self._view_arrays,
        }
        try:
            save_arrays(self._path, FORMAT, VERSION, arrays)
            self._last_state = state
        except OSError as error:  # A full disk must not cost the run that it was to protect.
            warn(f"the checkpoint {self._path} was not updated ({error}); the run goes on")
        ended = time.perf_counter()
        self._next_save = ended + WORK_PER_SAVE * (ended - began)

    def _read(self, arrays: dict[str, np.ndarray]) -> Saved:
        record = json.loads(arrays["record"].item())
        if "solver" not in record:
            record = _from_version_2(record, arrays)
        self._unread = [(record, arrays)]  # `resume` takes them, so that they are not held longer.
        shape = _load_train(arrays, record["state"]["train"]["train"]).shape
        size = sum(array.nbytes for array in arrays.values())
        names = {mode: f"{HEAVY_SLICES}{mode}" for mode in range(len(shape))}
        heavy = {mode: arrays[name] for mode, name in names.items() if name in arrays}
        scales = [arrays[f"{SCALES}{mode}"] for mode in names] if f"{SCALES}0" in arrays else None
        return Saved(
            record["seed"], record["solver"], shape, heavy, size, _load_choice(record), scales
        )

    def _check_is_same_run(self, record: dict[str, Any], fingerprint: Floats) -> None:
        saved = record["settings"]
        calls = [_entry_point(settings) for settings in (saved, self._settings)]
        if calls[0] != calls[1]:
            raise self._refusal(f"was made by {calls[0]}, so {calls[1]} cannot resume it")
        if saved["shape"] != self._settings["shape"]:
            raise self._refusal("is of another tensor")
        is_comparable = saved.get("order") == self._settings["order"]
        if is_comparable and not _are_same(fingerprint, self._fingerprint, ROUNDOFF):
            raise self._refusal("is of another tensor")
        changes = [
            f"{name}={saved.get(name)!r}, not {value!r}"
            for name, value in self._settings.items()
            if saved.get(name) != value
        ]
        if self._seed != record["seed"]:
            changes.append("another rng")
        if changes:
            raise self._refusal(f"was made with other settings ({'; '.join(changes)})")

    def _check_is_same_function(
        self, function: Evaluable, state: State, arrays: dict[str, np.ndarray]
    ) -> None:
        """Compare where the saved run found something. The fingerprint may see only background."""
        pivots = np.array(state.pivot_points(), np.int64).reshape(-1, len(function.shape))
        extremes = arrays.get("extreme_points", pivots[:0])
        try:
            points = np.vstack([extremes, pivots])
            saved = np.append(arrays.get("extreme_values", ()), function.cache.entries(pivots))
            if not _are_same(saved, function.entries(points), BATCH_ROUNDING):
                raise self._refusal("is of another function")
        except OutOfEvaluationsError:
            raise BadValueError(TOO_FEW_EVALUATIONS) from None

    def _refusal(self, cause: str) -> BadValueError:
        cure = "delete it to start anew, or give another path"
        return BadValueError(f"the checkpoint {self._path} {cause}; {cure}")

    def _load_state(
        self, solver: Solver[Any], record: dict[str, Any], arrays: dict[str, np.ndarray]
    ) -> State:
        kind, version, values = solver.state_type, record["state_version"], record["state"]
        if version > kind.VERSION:
            raise BadValueError(f"the checkpoint {self._path} is of a later release; upgrade ttals")
        values = kind.upgrade(values, version) if version < kind.VERSION else values
        load_train = cache(partial(_load_train, arrays))
        found: dict[str, Any] = {}
        for each in fields(kind):
            value, load = values.get(each.metadata["key"]), each.metadata["load"]
            if isinstance(value, dict) and "trains" in value:
                found[each.name] = tuple(map(load_train, value["trains"]))
            elif isinstance(value, dict):
                found[each.name] = load_train(value["train"])
            elif value is not None:
                found[each.name] = load(value) if load else value
        return kind(**found)

    @contextmanager
    def _reporting_damage(self) -> Iterator[None]:
        try:
            yield
        except (LookupError, TypeError, ValueError) as error:
            if is_refusal(error):
                raise
            cause = f"{self._path} is damaged ({error!r}); delete it to start anew"
            raise BadValueError(cause) from None


def _settings_record(options: Options, shape: Shape, function: Evaluable | None) -> dict[str, Any]:
    """Return what a resumed run must share, as it reads back from JSON. Absent means None."""
    init, order = options.init, None if is_own(options.order) else options.order
    record = {
        "shape": by_mode(shape, options.order),
        "ranks": AUTO if "rank" in options.chosen else options.ranks,
        "mode_ranks": AUTO if "mode_rank" in options.chosen else options.mode_ranks,
        "order": AUTO if "order" in options.chosen else order,
        "max_parameters": options.max_parameters,
        "method": options.method,
        "max_error": options.max_error,
        "samples": options.samples,
        "sweeps": options.sweeps,
        "tol": options.tol,
        "init": init if isinstance(init, str) else f"the train {_digest(init._stored.arrays())}",
        "fit_every": options.fit_every,
        "ordered": options.ordered,
        "hints": _digest([function.hints]) if function and len(function.hints) else None,
    }
    return json.loads(json.dumps(record))


def _entry_point(settings: dict[str, Any]) -> str:
    return "complete" if settings["method"] == "completion" else "decompose"


def _are_same(saved: Floats, found: Floats, tolerance: float) -> bool:
    return saved.shape == found.shape and norm(saved - found) <= tolerance * norm(saved)


def _saved_choice(choice: Choice) -> dict[str, Any]:
    ranks, mode_ranks = choice.ranks or (None, None)
    return {
        "order": choice.order,
        "ranks": ranks,
        "mode_ranks": mode_ranks,
        "validation_fit": choice.validation_fit,
    }


def _load_choice(record: dict[str, Any]) -> Choice | None:
    if (saved := record.get("choice")) is None:
        return None
    ranks = saved["ranks"] and AllRanks(tuple(saved["ranks"]), tuple(saved["mode_ranks"]))
    return Choice(tuple(saved["order"]), ranks, saved["validation_fit"])


def _digest(arrays: Sequence[np.ndarray]) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


def _saved_form(state: State) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the fields by their keys, and the arrays of the trains among them, each saved once."""
    values: dict[str, Any] = {}
    arrays: dict[str, Any] = {}
    names: dict[Canonical, str] = {}

    def add_train(train: Canonical, key: str) -> str:
        name = names.setdefault(train, key)
        arrays.update({f"{name}_{at}": part for at, part in enumerate(train.parts())})
        factors = {f"factor_{mode}_of_{name}": it for mode, it in enumerate(train.factors)}
        arrays.update({key: factor for key, factor in factors.items() if factor is not None})
        return name

    for each in fields(state):
        key, value = each.metadata["key"], getattr(state, each.name)
        if isinstance(value, Canonical):
            values[key] = {"train": add_train(value, key)}
        elif isinstance(value, tuple) and value and isinstance(value[0], Canonical):
            values[key] = {"trains": [add_train(it, f"{key}{at}") for at, it in enumerate(value)]}
        elif value != each.default:
            values[key] = value
    return values, arrays


def _load_train(arrays: dict[str, np.ndarray], name: str) -> Canonical:
    modes = range(max(1, sum(key.rpartition("_")[0] == name for key in arrays)))
    factors = [arrays.get(f"factor_{mode}_of_{name}") for mode in modes]
    return Canonical.from_parts((arrays[f"{name}_{at}"] for at in modes), factors)


def _from_version_2(record: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Versions 1 and 2 have one state for all solvers, with a solver's own fields as "memory"."""
    state = record["state"]
    if "memory" not in state:  # Version 1 has no standard errors either.
        state |= {"memory": {}, "best_fit": [state["best_fit"]] if "best_fit" in state else None}
    values = state | {"train": {"train": "train"}}
    if any(fit is not None for *_, fit in state["history"]):
        values["best"] = {"train": "best" if "best_0" in arrays else "train"}
    for key, value in state["memory"].items():
        values[key] = {"train": f"memory_{key}"} if value == "a train" else value
    solver = state["solver"]
    if solver == "sampled" and "round" in values:
        solver = "damped"
    if solver == "exact" and state["stage_start"] and record["settings"]["max_error"] is None:
        solver = "final"
    return record | {"seed": state["seed"], "solver": solver, "state_version": 1, "state": values}
