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
import xarray

import ttals

HERE = Path(__file__).parent
SHAPE = (66, 64, 64)  # too many entries to start from TT-SVD
PAUSE_AFTER = 2  # the index of the last saved sweep
OTHER_PAUSES = {"function_growing": 1, "function_averaging": 4, "completion_at_a_rank": 18}
OTHER_PAUSES |= {"function_before_averaging": 3, "completion_paused_late": 40}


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


def complex_dense():
    return dense() + 1j * dense()[::-1]


def function():
    return ttals.FunctionTensor(reciprocal, (9,) * 5)


def noisy_function():
    def noisy(index):
        return reciprocal(index) * (1 + 0.02 * np.sin(index @ [11, 101, 1009, 10007, 100003, 7]))

    return ttals.FunctionTensor(lambda index: noisy(index**2), (12,) * 6)


def gaps():
    """A corner of the dense tensor, with two thirds of its entries unknown."""
    corner = dense()[:20, :18, :16]
    return np.where(np.random.RandomState(0).rand(*corner.shape) < 1 / 3, corner, np.nan)


def small_sparse():
    corner = dense()[:24, :20, :16].round(2)
    return ttals.SparseTensor(np.nonzero(corner > 1), corner[corner > 1], corner.shape)


def indexed():
    """A checkpoint knows an indexed file by its bytes, so this is the file that 0.2.0 wrote."""
    return ttals.read(HERE / "0.2.0" / "indexed_tensor.npz")


def labelled_sparse():
    days = np.array(["2013-01-02", "2013-01-01", "2013-01-02"], "M8[D]")
    table = {"day": days, "city": ["Oslo", "Zürich", "Bern"], "rain": [1.5, 2.0, 4.0]}
    return ttals.SparseTensor.from_columns(table, values="rain")[0]


def labelled_train():
    return ttals.decompose(labelled_sparse(), 2, method="svd").train


def full_train():
    """Complex, with a factor and an order, and exact in any arithmetic."""
    cores = [np.arange(6).reshape(1, 3, 2) * 1j, np.arange(4).reshape(2, 2, 1)]
    factors, labels = [None, np.arange(8).reshape(4, 2)], {"a": list("wxyz"), "b": [5, 6, 7]}
    return ttals.TensorTrain(cores, factors=factors, order=[1, 0], labels=labels)


def matrix():
    return ttals.TensorTrainMatrix([np.arange(12).reshape(1, 2, 3, 2), np.ones((2, 4, 1, 1)) * 1j])


def sea():
    """A grid with units, times, a further coordinate, and land."""
    days = np.arange("2020-01-01", "2020-01-09", dtype="M8[D]").astype("M8[ns]")
    coords = {"time": days, "depth": (("y", "x"), np.arange(20.0).reshape(4, 5))}
    values = np.where(np.indices((8, 4, 5))[1:].max(axis=0) < 2, np.nan, 7.0)
    return xarray.DataArray(values, coords, ("time", "y", "x"), "sst", {"units": "K"})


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
    # From 0.2.0.
    "sparse_before_the_exact_sweep": (sparse, FIXED | {"samples": 500, "sweeps": 4}),
    "indexed": (indexed, FIXED),
    "indexed_growing": (indexed, {"max_error": 0.5}),
    "function_sampled": (function, FIXED | {"method": "sampled"}),
    "function_before_averaging": (noisy_function, {"rank": 3}),
    "function_averaging": (noisy_function, {"rank": 3, "max_evaluations": 30_000}),
    "completion": (gaps, {}),
    "completion_paused_late": (gaps, {}),
    "completion_at_a_rank": (gaps, {"rank": 3, "sweeps": 20}),
    "completion_to_a_target": (gaps, {"max_error": 0.1}),
    # From 0.3.0.
    "factored_in_an_order": (sparse, FIXED | {"mode_rank": 4, "order": [1, 0, 2]}),
    "within_a_budget": (dense, {"max_parameters": 900, "sweeps": 6, "tol": 0}),
    "complex": (complex_dense, FIXED | {"method": "sampled"}),
    "svd": (dense, {"rank": 3, "method": "svd"}),
    "svd_to_a_target": (dense, {"max_error": 0.265, "method": "svd"}),
    "randomized_svd": (sparse, {"rank": 3, "method": "randomized_svd"}),
}


def run(name, **options):
    make_tensor, arguments = RUNS[name]
    solve = ttals.complete if make_tensor is gaps else ttals.decompose
    return solve(make_tensor(), rng=1, threads=1, **arguments | options)


def summary(result):
    return {
        "fit": result.fit,
        "ranks": list(result.train.ranks),
        "method": result.method,
        "sweeps": len(result.history),
        "stop_reason": result.stop_reason,
        "evaluations": result.evaluations,
        "validation_fit": result.validation_fit,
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
        # From 0.2.0.
        "complete": ttals.complete,
        "labelled_train": labelled_train(),
        "labelled_sparse": labelled_sparse(),
        "hinted": ttals.FunctionTensor(train.entries, SHAPE, [[1, 2, 3]]),
        "estimate": ttals.Result(train, 0.25, "completion", "converged", [], True, 9, 0.5, 0.125),
        # From 0.3.0.
        "full_train": full_train(),
        "matrix": matrix(),
    }


def public_names():
    """Each public name's parameters as [name, kind, default], or None if it takes none."""
    found = {name: getattr(ttals, name) for name in ttals.__all__}
    found["datasets.frostt"] = ttals.datasets.frostt
    for name, cls in [(name, item) for name, item in found.items() if inspect.isclass(item)]:
        own = (vars(base) for base in cls.__mro__ if base.__module__.startswith("ttals"))
        members = set().union(*own, getattr(cls, "__dataclass_fields__", ()))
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


def store_files(folder):
    small_train().save(folder / "train.npz")
    labelled_train().save(folder / "labelled_train.npz")
    labelled_train().save(folder / "labelled_train_float32.npz", dtype="float32")
    full_train().save(folder / "full_train.npz")
    matrix().save(folder / "matrix.npz")
    ttals.complete(sea(), rng=0).train.save(folder / "sea_train.npz")
    ttals.write(folder / "complex_indexed.npz", small_sparse().map(lambda x: 1j * x), index=True)
    ttals.write(folder / "tensor.npz", small_sparse())
    ttals.write(folder / "labelled_tensor.npz", labelled_sparse())
    ttals.write(folder / "labelled_indexed_tensor.npz", labelled_sparse(), index=True)
    with mock.patch("ttals._io.binary.indexer.FEWEST_SAMPLED", 500):  # so that it holds samples
        ttals.write(folder / "indexed_tensor.npz", small_sparse(), index=True)


def store_paused(folder, name):
    """Store the run as paused, and return how it ends once it is resumed."""
    path, last = folder / f"{name}.npz", OTHER_PAUSES.get(name, PAUSE_AFTER)
    run(name, checkpoint=path, callback=lambda sweep: sweep.index == last)
    paused = path.read_bytes()
    result = run(name, checkpoint=path)
    path.write_bytes(paused)
    return summary(result) | {"paused_after": last}


def store(folder):
    folder.mkdir()
    store_files(folder)
    results = {name: store_paused(folder, name) for name in RUNS if "svd" not in name}
    (folder / "unbroken.json").write_text(_json_lines({name: summary(run(name)) for name in RUNS}))
    (folder / "objects.pickle").write_bytes(pickle.dumps(public_objects()))
    (folder / "results.json").write_text(_json_lines(results))
    (folder / "names.json").write_text(_json_lines(public_names()))
    (folder / "flags.json").write_text(_json_lines(command_flags()))


def _json_lines(record):
    lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in record.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


if __name__ == "__main__":
    store(HERE / ttals.__version__)
