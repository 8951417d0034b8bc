"""Saving a run's state, so that the same call can resume. See docs/checkpoints.md."""

import hashlib
import json
import os
import time
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .._atomic import check_writable
from .._chain import Canonical, Chain, Side
from .._files.saved import load_arrays, save_arrays
from .._linalg import norm
from .._tensors.function import FunctionOperand
from .._tensors.operand import StoredOperand
from .._train.train import TensorTrain
from .._types import Floats, PathLike
from .._warn import warn
from .result import Sweep
from .settings import Settings
from .state import State

FORMAT = "ttals.checkpoint"
VERSION = 1

WORK_PER_SAVE = 25  # times the last save's duration, which keeps saving under 5% of the run


class Checkpoint:
    def __init__(
        self, path: PathLike, tensor: StoredOperand | FunctionOperand, settings: Settings
    ) -> None:
        self._path = os.fspath(path)
        self._tensor = tensor
        self._settings = _describe(settings, tensor.shape)
        self._next_save = 0.0
        self._saved: State | None = None
        if tensor.team.is_root:
            check_writable(path)
        self._fingerprint = _fingerprint(tensor)

    def resume(self, seed: int | None) -> State | None:
        """The saved state, if there is one. A `seed` of None takes whichever was used."""
        team = self._tensor.team
        exists = team.is_root and os.path.isfile(self._path) and os.path.getsize(self._path) > 0
        arrays = team.agree(load_arrays(self._path, FORMAT, VERSION) if exists else None)
        if arrays is None:
            return None
        try:
            record = json.loads(arrays["record"].item())
            self._check_is_same_run(record, arrays["fingerprint"], seed)
            self._saved = _state_from(record["state"], arrays)
        except (KeyError, TypeError, json.JSONDecodeError) as error:
            raise ValueError(
                f"{self._path} is damaged ({error!r}); delete it to start anew"
            ) from None
        if isinstance(self._tensor, FunctionOperand):
            self._tensor.evaluations += record["evaluations"]
        return self._saved

    def save_if_due(self, state: State) -> None:
        if time.perf_counter() >= self._next_save:
            self.save(state)

    def save(self, state: State) -> None:
        if not self._tensor.team.is_root or state is self._saved:
            return
        began = time.perf_counter()
        record = {
            "settings": self._settings,
            "state": _record_of(state),
            "evaluations": getattr(self._tensor, "evaluations", 0),
        }
        arrays = {"record": json.dumps(record), "fingerprint": self._fingerprint}
        for name, train in ("train", state.train), ("best", state.best):
            if train is not None and (name == "train" or train is not state.train):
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
        saved, ours = record["settings"], self._settings
        if saved["shape"] != ours["shape"] or (
            norm(fingerprint - self._fingerprint) > 1e-11 * norm(fingerprint)
        ):
            raise ValueError(f"the checkpoint {self._path} is of another tensor; {cure}")
        changes = [
            f"{name}={saved[name]!r}, not {ours[name]!r}"
            for name in ours
            if saved[name] != ours[name]
        ]
        if seed not in (None, record["state"]["seed"]):
            changes.append("another rng")
        if changes:
            raise ValueError(
                f"the checkpoint {self._path} was made with other settings "
                f"({'; '.join(changes)}); {cure}"
            )


def _describe(settings: Settings, shape: tuple[int, ...]) -> dict[str, Any]:
    """As it reads back from JSON."""
    if isinstance(settings.init, TensorTrain):
        digest = hashlib.sha256(b"".join(core.tobytes() for core in settings.init.cores))
        settings = replace(settings, init=f"the train {digest.hexdigest()[:16]}")
    return json.loads(json.dumps({"shape": shape, **asdict(settings)}))


def _record_of(state: State) -> dict[str, Any]:
    """Until there is a best train its fit is left out, as JSON has no infinity."""
    left_out = {"train", "best"} | ({"best_fit"} if state.best is None else set())
    return {name: value for name, value in vars(state).items() if name not in left_out}


def _state_from(record: dict[str, Any], arrays: dict[str, np.ndarray]) -> State:
    def train(name: str) -> Canonical:
        count = sum(key.startswith(f"{name}_") for key in arrays)
        return Canonical.from_parts(arrays[f"{name}_{at}"] for at in range(max(count, 1)))

    state = State(train=train("train"), **record)
    history = tuple(Sweep(*sweep) for sweep in state.history)
    if any(sweep.fit is not None for sweep in history):
        state = replace(state, best=train("best") if "best_0" in arrays else state.train)
    return replace(state, history=history, stages=tuple((a, b) for a, b in state.stages))


def _fingerprint(tensor: StoredOperand | FunctionOperand) -> Floats:
    """A few sums over the whole tensor, which do not depend on how it is laid out or divided.

    The weights are sines, not random numbers, so that no new generator can outdate a checkpoint.
    """

    def weights(size: int, salt: int) -> Floats:
        return np.sin(np.arange(1, size + 1) * np.log(np.arange(2, size + 2) + np.pi * salt))

    if isinstance(tensor, FunctionOperand):
        places = [
            (weights(16, mode) + 1) / 2 * (size - 1) for mode, size in enumerate(tensor.shape)
        ]
        return tensor.entries(np.rint(places).astype(np.int64).T)
    vectors = [weights(size, mode) for mode, size in enumerate(tensor.shape)]
    chain = Chain.of(Side.RIGHT, [(vector / norm(vector))[None, :, None] for vector in vectors[1:]])
    sums = tensor.contraction()(Chain(Side.LEFT), chain).ravel()
    return np.array([sums @ weights(len(sums), salt) for salt in range(8)])
