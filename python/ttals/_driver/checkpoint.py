"""Saving a run's state, so that the same call can resume. See docs/checkpoints.md.

The file's fields are named here, and are not taken from `Settings` or `State`, so that those can
change without outdating anyone's checkpoint.
"""

import hashlib
import json
import math
import os
import time
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.atomic import check_writable
from .._base.feedback import warn
from .._base.refusals import BadValueError
from .._base.team import Team
from .._base.types import Floats, PathLike, Shape
from .._core.chain import Canonical
from .._core.linalg import norm
from .._io.binary.saved import load_arrays, save_arrays
from .._tensors.operand import Fit, Operand
from .._train.train import TensorTrain
from .result import Sweep
from .settings import Settings
from .state import NO_FIT, State

FORMAT = "ttals.checkpoint"
VERSION = 2

# The settings that a resumed run must share, each with its value in a file that lacks it.
SAVED_SETTINGS = {
    "ranks": None,
    "method": "auto",
    "max_error": None,
    "samples": None,
    "sweeps": 40,
    "tol": 1e-5,
    "init": "auto",
    "fit_every": None,
}

A_TRAIN = "a train"  # stands in the JSON for an item of the memory that has arrays of its own

WORK_PER_SAVE = 25  # times the last save's duration, which keeps saving under 5% of the run


class Checkpoint:
    def __init__(self, path: PathLike, tensor: Operand, settings: Settings, team: Team) -> None:
        self._path = os.fspath(path)
        self._tensor, self._team = tensor, team
        self._settings = _settings_record(settings, tensor.shape)
        self._settings["hints"] = _digest([tensor.hints]) if len(tensor.hints) else None
        self._max_evaluations = settings.max_evaluations
        self._next_save = 0.0
        self._saved: State | None = None
        if team.is_root:
            check_writable(path)
        self._fingerprint = tensor.fingerprint()

    def resume(self, seed: int | None) -> State | None:
        """Return the saved state, if there is one. A `seed` of None takes whichever was used."""
        path = self._path
        exists = self._team.is_root and os.path.isfile(path) and os.path.getsize(path) > 0
        arrays = load_arrays(path, FORMAT, VERSION) if exists else None
        if (arrays := self._team.broadcast_from_root(arrays)) is None:
            return None
        try:
            record = json.loads(arrays["record"].item())
            self._check_is_same_run(record, arrays["fingerprint"], seed)
            self._saved = _state_from(_upgraded(record["state"]), arrays)
            self._tensor.restore(arrays, record["evaluations"])
            if self._saved.stop_reason == "max_evaluations":  # a larger budget lets it go on
                is_larger = (self._max_evaluations or math.inf) > record["max_evaluations"]
                reopened = replace(self._saved, stop_reason=None, is_fit_final=False)
                self._saved = reopened if is_larger else self._saved
        except (KeyError, TypeError, json.JSONDecodeError) as error:
            raise BadValueError(f"{path} is damaged ({error!r}); delete it to start anew") from None
        return self._saved

    def save_if_due(self, state: State) -> None:
        if time.perf_counter() >= self._next_save:
            self.save(state)

    def save(self, state: State) -> None:
        if not self._team.is_root or state is self._saved:
            return
        began = time.perf_counter()
        record = {
            "settings": self._settings,
            "state": _state_record(state),
            "evaluations": self._tensor.evaluations or 0,
            "max_evaluations": self._max_evaluations,
        }
        arrays = {"record": json.dumps(record), "fingerprint": self._fingerprint}
        arrays |= self._tensor.saved_arrays()
        trains = {f"memory_{key}": item for key, item in state.memory.items()}
        trains |= {"train": state.train, "best": state.best is not state.train and state.best}
        for name, train in trains.items():
            if isinstance(train, Canonical):
                arrays |= {f"{name}_{at}": part for at, part in enumerate(train.parts())}
        try:
            save_arrays(self._path, FORMAT, VERSION, arrays)
            self._saved = state
        except OSError as error:  # a full disk must not cost the run that it was to protect
            warn(f"the checkpoint {self._path} was not updated ({error}); the run goes on")
        ended = time.perf_counter()
        self._next_save = ended + WORK_PER_SAVE * (ended - began)

    def _check_is_same_run(self, record: Any, fingerprint: Floats, seed: int | None) -> None:
        cure = "delete it to start anew, or give another path"
        saved, ours = SAVED_SETTINGS | {"hints": None} | record["settings"], self._settings
        if saved["shape"] != ours["shape"] or (
            norm(fingerprint - self._fingerprint) > 1e-11 * norm(fingerprint)
        ):
            raise BadValueError(f"the checkpoint {self._path} is of another tensor; {cure}")
        changes = [
            f"{name}={saved[name]!r}, not {ours[name]!r}"
            for name in ours
            if saved[name] != ours[name]
        ]
        if seed not in (None, record["state"]["seed"]):
            changes.append("another rng")
        if changes:
            raise BadValueError(
                f"the checkpoint {self._path} was made with other settings "
                f"({'; '.join(changes)}); {cure}"
            )


def _settings_record(settings: Settings, shape: Shape) -> dict[str, Any]:
    """Return the settings as they read back from JSON."""
    record = {"shape": shape} | {name: getattr(settings, name) for name in SAVED_SETTINGS}
    if isinstance(settings.init, TensorTrain):
        record["init"] = f"the train {_digest(settings.init.cores)}"
    return json.loads(json.dumps(record))


def _digest(arrays: list[Any]) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


def _state_record(state: State) -> dict[str, Any]:
    record = {
        "seed": state.seed,
        "solver": state.method,
        "history": [[sweep.index, sweep.seconds, sweep.fit] for sweep in state.history],
        "stage_start": state.stage_start,
        "stages": state.stages,
        "memory": {
            key: A_TRAIN if isinstance(item, Canonical) else item
            for key, item in state.memory.items()
        },
        "is_fit_final": state.is_fit_final,
        "stop_reason": state.stop_reason,
    }
    return record if state.best is None else record | {"best_fit": list(state.best_fit)}


def _upgraded(record: dict[str, Any]) -> dict[str, Any]:
    """Bring the state from version 1, which has no memory but a count, and no errors of fits."""
    if "memory" in record:
        return record
    return record | {"memory": {"misses": record["misses"]}, "best_fit": [record.get("best_fit")]}


def _state_from(record: dict[str, Any], arrays: dict[str, np.ndarray]) -> State:
    def saved_train(name: str) -> Canonical:
        count = sum(key.startswith(f"{name}_") for key in arrays)
        return Canonical.from_parts(arrays[f"{name}_{at}"] for at in range(max(count, 1)))

    train = saved_train("train")
    history = tuple(Sweep(*sweep) for sweep in record["history"])
    best = train if any(sweep.fit is not None for sweep in history) else None
    return State(
        seed=record["seed"],
        train=train,
        method=record["solver"],
        memory={
            key: saved_train(f"memory_{key}") if item == A_TRAIN else item
            for key, item in record["memory"].items()
        },
        history=history,
        stage_start=record["stage_start"],
        stages=tuple((parameters, error) for parameters, error in record["stages"]),
        best=saved_train("best") if "best_0" in arrays else best,
        best_fit=NO_FIT if best is None else Fit(*record["best_fit"]),
        is_fit_final=record.get("is_fit_final", False),
        stop_reason=record["stop_reason"],
    )
