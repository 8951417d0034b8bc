"""What users may have stored with a release, and a script that stores it.

With that release installed, `python tests/released/cases.py` fills the folder named for its
version. Never run it again for a version that is there: those files stand for the users' own.
"""

import argparse
import inspect
import json
import pickle
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import ttals

HERE = Path(__file__).parent
SHAPE = (66, 64, 64)  # too many entries to start from TT-SVD
PAUSE_AFTER = 2  # the index of the last saved sweep


def waves(index):
    """Three smooth terms, and a rough one that no low rank holds."""
    i, j, k = index.T
    smooth = np.sin(i / 9 + j / 7) * np.cos(k / 11) + 8 / (4 + i + j + k)
    return smooth + 0.2 * np.sin(i * j + 3 * j * k + i * k * k)


def reciprocal(index):
    return 1 / (1 + index.sum(axis=1))


def dense():
    return waves(np.indices(SHAPE).reshape(3, -1).T).reshape(SHAPE)


def sparse():
    array = dense()
    kept = np.abs(array) > 0.6
    return ttals.SparseTensor(np.nonzero(kept), array[kept], SHAPE)


def function():
    return ttals.FunctionTensor(reciprocal, (9,) * 5)


def small_train():
    """Once a release has stored it, that copy, since a cosine's last bits depend on the CPU."""
    if (stored := HERE / "0.1.0" / "objects.pickle").exists():
        return pickle.loads(stored.read_bytes())["train"]
    return computed_train()


def computed_train():
    ranks = (1, 2, 3, 1)
    sizes = zip(ranks, SHAPE, ranks[1:], strict=False)
    return ttals.TensorTrain(np.cos(np.arange(np.prod(s)) ** 1.5).reshape(s) for s in sizes)


FIXED = {"rank": 3, "sweeps": 6, "tol": 0}
RUNS = {
    "sparse_exact": (sparse, FIXED | {"method": "exact"}),
    "sparse_sampled": (sparse, FIXED | {"method": "sampled"}),
    "sparse_given_samples": (sparse, FIXED | {"method": "sampled", "samples": 500, "fit_every": 0}),
    "sparse_auto": (sparse, FIXED),
    "sparse_auto_that_sampled": (sparse, FIXED | {"samples": 500, "fit_every": 1}),
    "sparse_growing": (sparse, {"max_error": 0.42}),
    "sparse_growing_sampled": (sparse, {"max_error": 0.42, "method": "sampled"}),
    "dense_auto": (dense, FIXED),
    "dense_sampled": (dense, FIXED | {"method": "sampled"}),
    "dense_from_a_train": (dense, {"init": small_train(), "sweeps": 6, "tol": 0}),
    "dense_growing": (dense, {"max_error": 0.265, "method": "randomized_svd"}),
    "function": (function, FIXED),
    "function_growing": (function, {"max_error": 1e-4}),
}


def run(name, **options):
    make_tensor, arguments = RUNS[name]
    return ttals.decompose(make_tensor(), rng=1, threads=1, **arguments | options)


def summary(result):
    return {
        "fit": result.fit,
        "ranks": list(result.train.ranks),
        "method": result.method,
        "sweeps": len(result.history),
        "stop_reason": result.stop_reason,
        "evaluations": result.evaluations,
    }


def public_objects():
    train = small_train()
    return {
        "train": train,
        "sparse": ttals.SparseTensor([[0, 2], [1, 3]], [1.5, -2.0], (3, 5)),
        "function": ttals.FunctionTensor(train.entries, SHAPE),
        "sampler": ttals.LeverageSampler(train, 1),
        "result": ttals.Result(train, 0.25, "exact", "sweeps", [ttals.Sweep(0, 0.5, 0.25)]),
        "call": partial(ttals.decompose, rank=2),
        "functions": [ttals.read, ttals.write, ttals.load, ttals.datasets.frostt],
    }


def public_names():
    """Each public name's parameters as [name, kind, default], or None if it takes none."""
    found = {name: getattr(ttals, name) for name in ttals.__all__}
    found["datasets.frostt"] = ttals.datasets.frostt
    for name, cls in [(name, item) for name, item in found.items() if inspect.isclass(item)]:
        members = {*vars(cls), *getattr(cls, "__dataclass_fields__", ())}
        for member in sorted(members):
            item = getattr(cls, member, None)
            is_operator = member.startswith("__") and inspect.isfunction(item)
            if is_operator or not member.startswith("_"):
                found[f"{name}.{member}"] = item
    return {name: _parameters(item) for name, item in found.items()}


def _parameters(item):
    if not callable(item):
        return None
    parameters = inspect.signature(item).parameters.values()
    return [[each.name, each.kind.name, repr(each.default)] for each in parameters]


def command_flags():
    """Each subcommand's flags and positional arguments, with their choices."""
    from ttals._cli.main import _parser

    def flags_of(parser):
        return {
            name: list(action.choices or ())
            for action in parser._actions
            for name in action.option_strings or [action.metavar]
        }

    parser = _parser()
    (commands,) = (it for it in parser._actions if isinstance(it, argparse._SubParsersAction))
    return {"": flags_of(parser)} | {name: flags_of(it) for name, it in commands.choices.items()}


def store(folder):
    results = {}
    for name in RUNS:
        with mock.patch("ttals._solve.costs.fibre_index_cost") as cost:
            cost.return_value = -1e18 if name == "sparse_auto_that_sampled" else 1e18
            path = folder / f"{name}.npz"
            run(name, checkpoint=path, callback=lambda sweep: sweep.index == PAUSE_AFTER)
        paused = path.read_bytes()
        results[name] = summary(run(name, checkpoint=path))
        path.write_bytes(paused)
    (folder / "objects.pickle").write_bytes(pickle.dumps(public_objects()))
    (folder / "results.json").write_text(_json_lines(results))
    (folder / "names.json").write_text(_json_lines(public_names()))
    (folder / "flags.json").write_text(_json_lines(command_flags()))


def _json_lines(record):
    lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in record.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


if __name__ == "__main__":
    store(HERE / ttals.__version__)
