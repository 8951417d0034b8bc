"""The seeded runs behind tuning.py, with the quickest first in each benchmark."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

import ttals
from functions import GridFunction
from generated import noisy_train, scattered, skewed
from hard_functions import CASES


class Outcome(NamedTuple):
    error: float  # Against the truth, where that is known.
    ranks: int  # Their sum.
    sweeps: int
    evaluations: int | None
    stop: str


Benchmarks: TypeAlias = dict[str, dict[str, Callable[[], Outcome]]]


def outcome(result: ttals.Result, error: float) -> Outcome:
    ranks = sum(result.train.ranks)
    return Outcome(error, ranks, len(result.history), result.evaluations, result.stop_reason)


def stored(make: Callable[[], Any], **options: Any) -> Outcome:
    """The error of a low fit hardly moves, so the fit stands in for it."""
    result = ttals.decompose(make(), rng=0, **options)
    return outcome(result, min(result.fit, 1 - result.fit))


def smooth(name: str, noise: float = 0, size: int = 32, **options: Any) -> Outcome:
    function = GridFunction(name, size, noise)
    result = ttals.decompose(ttals.FunctionTensor(function, function.shape), rng=0, **options)
    return outcome(result, function.error(result.train.entries(function.probes)))


def hard(name: str, seed: int = 0, **options: Any) -> Outcome:
    case = CASES[name](np.random.default_rng(seed))
    tensor = ttals.FunctionTensor(case.function, case.truth.shape)
    result = ttals.decompose(tensor, rng=seed, **{"max_error": 1e-6} | options)
    return outcome(result, 1 - result.train.fit(case.truth))


def needles(count: int, order: int, **options: Any) -> Outcome:
    """Needles of falling heights on a smooth background, all of them given as hints."""
    places = np.random.default_rng(0).integers(20, size=(count, order))
    heights = np.geomspace(1, 1e-3, count)

    def function(index: np.ndarray) -> np.ndarray:
        return 1 / (1 + index.mean(axis=1) / 50) + (index[:, None] == places).all(axis=2) @ heights

    result = ttals.decompose(
        ttals.FunctionTensor(function, (20,) * order, places), rng=0, **options
    )
    return outcome(result, np.abs(result.train.entries(places) - function(places)).max())


def of_function(function: Callable[[np.ndarray], Any], shape: Any, **options: Any) -> Outcome:
    result = ttals.decompose(ttals.FunctionTensor(function, shape), rng=0, **options)
    return outcome(result, 1 - result.fit)


def gaps(shape: Any, known: float, noise: float, fibres: bool = False, **options: Any) -> Outcome:
    """A train of rank 3, with this share of its entries or of its last mode's fibres known."""
    truth = noisy_train(shape, 3, 0, noise)
    lots = np.random.default_rng(0).random((*shape[:-1], 1) if fibres else shape)
    result = ttals.complete(np.where(lots < known, truth, np.nan), rng=0, **options)
    return outcome(result, 1 - result.train.fit(truth))


def reciprocal(index: np.ndarray) -> np.ndarray:
    return 1 / (1 + index.sum(axis=1))


def irregular(index: np.ndarray) -> np.ndarray:
    return 1 / (1 + index @ np.sqrt([1, 2, 3, 5]))


def with_zeros(index: np.ndarray) -> np.ndarray:
    return np.maximum(0, index[:, 0] - 1) * reciprocal(index)


def with_light_slices() -> ttals.SparseTensor:
    heavy, light = skewed((300,) * 3, 600_000), scattered((3000,) * 3, 20_000)
    coords, values = (
        np.hstack([heavy.coords, light.coords]),
        np.hstack([heavy.values, light.values]),
    )
    return ttals.SparseTensor(coords, values)


def signs(index: np.ndarray) -> np.ndarray:
    return np.sign(np.sin(1e3 * (index @ np.sqrt(np.arange(2.5, 10))) ** 2))


def quantised(index: np.ndarray) -> np.ndarray:
    return np.round(30 * np.exp(np.sin(index / 9).mean(axis=1)))


def singular(index: np.ndarray) -> np.ndarray:
    nodes = (np.polynomial.legendre.leggauss(16)[0] + 1) / 2
    return 1 + (0.5 / np.sqrt(nodes[index])).prod(axis=1)


def benchmarks(folder: Path) -> Benchmarks:
    def indexed(name: str, make: Callable[[], ttals.SparseTensor]) -> Any:
        if not (folder / name).exists():
            ttals.write(folder / name, make(), index=True)
        return ttals.read(folder / name)

    counts = cache(partial(skewed, (300, 200, 900), 100_000))
    faint = cache(lambda: skewed((3000, 2000, 9000), 200_000).map(np.sign))
    large = partial(indexed, "large.npz", partial(skewed, (9000, 7000, 3000), 1_200_000))
    light = partial(indexed, "light.npz", with_light_slices)
    long = partial(indexed, "long.npz", partial(skewed, (300, 400_000, 400_000), 3_000_000))
    few = cache(partial(scattered, (400,) * 4, 3000))
    array = cache(partial(noisy_train, (70, 1300, 60), 12, 0, 0.3))
    flat = cache(partial(noisy_train, (60,) * 3, 30, 0, 0.3))
    wide = cache(partial(noisy_train, (700, 40, 100), 12, 0, 0.3))
    square = cache(lambda size: noisy_train((size,) * 3, 12, 0, 0.3))
    cube = cache(partial(noisy_train, (70, 65, 66), 12, 0, 0.05))
    hilbert = cache(lambda: 1 / (1 + np.indices((24,) * 4).sum(axis=0)))
    sampled = partial(stored, method="sampled")
    return {
        "sparse": {
            "counts, exact": partial(stored, counts, rank=8, method="exact", sweeps=1),
            "counts, sampled": partial(sampled, counts, rank=4),
            "counts, few draws": partial(sampled, counts, rank=4, samples=2000),
            "counts, rank 20": partial(sampled, counts, rank=20, sweeps=1),
            "counts, every sweep": partial(sampled, counts, rank=4, sweeps=14, tol=0),
            "a faint fit": partial(sampled, faint, rank=6),
            "scattered": partial(stored, few, rank=4),
            "scattered, Gaussian": partial(
                sampled, few, rank=2, init="random", samples=9, sweeps=1
            ),
            "indexed": partial(stored, large, rank=6),
            "indexed, light slices": partial(stored, light, rank=4, sweeps=1),
        },
        "factored": {
            "four modes": partial(
                sampled, partial(skewed, (70, 30, 300, 80), 100_000), rank=48, mode_rank=8, sweeps=6
            ),
            "few draws": partial(sampled, counts, rank=6, mode_rank=6, samples=400, sweeps=2),
        },
        "long": {
            f"rank {rank}": partial(stored, long, rank=rank, mode_rank=mode_rank)
            for rank, mode_rank in ((6, None), (20, 20))
        },
        "dense": {
            "sampled": partial(sampled, cube, rank=4),
            "sampled, rank 2": partial(sampled, cube, rank=2),
            "randomized": partial(stored, flat, rank=4, method="randomized_svd"),
            "tiny": partial(stored, flat, rank=4, method="exact", sweeps=1),
            "long": partial(stored, array, rank=4, sweeps=1),
            "long, few draws": partial(sampled, array, rank=2, samples=12),
            **{
                f"{size}^3, {goal}": partial(stored, partial(square, size), sweeps=2, **goal)
                for size in (150, 200, 260)
                for goal in ({"rank": 3}, {"max_error": 0.5})
            },
            "wide": partial(stored, wide, rank=2, sweeps=1),
            "wide, a target": partial(
                stored, partial(noisy_train, (900, 50, 60), 4, 0, 0.3), max_error=0.1
            ),
            "large, few draws": partial(sampled, partial(square, 260), rank=2, samples=30),
            "sampled function": partial(smooth, "piston", 0.01, rank=3, method="sampled", sweeps=1),
        },
        "targets": {
            "smooth": partial(stored, hilbert, max_error=1e-6, method="exact"),
            "noisy": partial(stored, cube, max_error=0.3, method="exact"),
            "few draws": partial(sampled, hilbert, max_error=1e-4, samples=20),
            "scattered": partial(stored, partial(scattered, (1500,) * 3, 50_000), max_error=0.05),
            "noisy function": partial(smooth, "ackley", 0.01, 8, max_error=1e-3, method="sampled"),
        },
        "functions": {
            **{name: partial(smooth, name, max_error=1e-6) for name in ("ackley", "piston")},
            "rank 4": partial(smooth, "piston", rank=4),
            "small grid": partial(of_function, reciprocal, (20,) * 3, rank=2),
            "larger grid": partial(of_function, reciprocal, (14,) * 4, max_error=1e-12),
            "loose": partial(smooth, "ackley", 0, 16, max_error=1e-3),
            "rough grid": partial(
                of_function, lambda index: np.sin(index.prod(1)), (9,) * 4, rank=3
            ),
            "no repeats": partial(of_function, irregular, (11,) * 4, max_error=1e-12),
            "some zeros": partial(of_function, with_zeros, (20,) * 6, max_error=1e-6),
            "roundoff": partial(smooth, "inverse distance", max_error=1e-15),
            **{
                f"{budget} evaluations": partial(
                    smooth, "piston", max_error=1e-9, max_evaluations=budget
                )
                for budget in (3000, 4000, 10_000, 30_000)
            },
        },
        "noise": {
            "no budget": partial(smooth, "piston", 0.01, rank=4),
            "a target": partial(smooth, "piston", 0.01, max_error=1e-4),
            **{
                f"{budget} evaluations": partial(
                    smooth, "ackley", 0.01, rank=4, max_evaluations=budget
                )
                for budget in (12_000, 30_000, 100_000, 400_000)
            },
            "singular": partial(of_function, singular, (16,) * 20, max_error=1e-8),
            "10%": partial(smooth, "piston", 0.1, 8, max_error=1e-4, method="cross"),
            "50%": partial(smooth, "piston", 0.5, 8, max_error=1e-4, method="cross"),
        },
        "survey": {
            "on a budget": partial(hard, "two peaks", max_evaluations=10_000),
            **{
                name: partial(hard, name)
                for name in sorted(
                    CASES, key=lambda name: name.startswith(("ball", "ridge", "max"))
                )
            },
            "quantised": partial(of_function, quantised, (12,) * 7, max_error=1e-4, method="cross"),
            "signs": partial(of_function, signs, (7,) * 8, max_error=0.01, method="cross"),
        },
        "hints": {
            "many": partial(needles, 80, 5, max_error=1e-5),
            "loose": partial(needles, 12, 8, max_error=0.05),
            "small grid": partial(needles, 12, 3, max_error=0.1),
        },
        "completion": {
            "small": partial(gaps, (6, 7, 5), 0.5, 0.05),
            "tiny": partial(gaps, (4, 5), 0.7, 0.05),
            "noisy": partial(gaps, (25, 20, 30), 0.3, 0.2),
            "a target": partial(gaps, (14, 16, 18), 0.5, 3, max_error=0.05),
            "few sweeps": partial(gaps, (25, 20, 30), 0.3, 0.2, rank=6, sweeps=20),
            "more sweeps": partial(gaps, (20, 20, 12), 0.3, 0.1, sweeps=90),
            "few fibres": partial(gaps, (7, 7, 12), 0.6, 0.1, fibres=True),
            "fibres": partial(gaps, (20, 20, 12), 0.6, 0.1, fibres=True),
            "few entries": partial(gaps, (12,) * 4, 0.02, 0),
            "few entries, a target": partial(gaps, (8,) * 4, 0.02, 1, max_error=1e-9),
            "very noisy": partial(gaps, (40,) * 3, 0.5, 8),
            "recovery": partial(gaps, (24,) * 4, 0.01, 0),
        },
    }
