"""Time rounding, inner products and rounded products beside quimb and teneva, and a train matrix
beside the dense product.
"""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from importlib.metadata import version
from itertools import pairwise
from typing import Any

import numpy as np
import teneva

import harness
import ttals
from harness import COUNT, ERROR, FIGURE, RATIO, TEXT, Options, Report, Row

SUMS = [(100, 2, 50), (40, 2, 150), (20, 16, 60)]  # modes, mode size, rank
PRODUCTS = [(32, 2, 45), (32, 2, 100)]
MATRICES = [((4,) * 4, 2), ((2,) * 10, 3), ((32, 32), 4), ((8,) * 4, 7), ((8,) * 4, 2)]
BATCHES = 1, 64, 2048


def best(call: Callable[[], Any], options: Options) -> tuple[float, Any]:
    time.sleep(options.pause)  # The threads of the last contestant spin for a while.
    return min((harness.timed(call) for _ in range(options.repeats)), key=lambda run: run[0])


def two_trains(modes: int, size: int, rank: int, decay: float) -> Iterator[ttals.TensorTrain]:
    """Random trains of norm 1, in which each direction of a bond weighs `decay` times the last."""
    rng = np.random.default_rng(0)
    ranks = [min(rank, size**bond, size ** (modes - bond)) for bond in range(modes + 1)]
    for _ in range(2):
        train = ttals.TensorTrain(
            rng.standard_normal((left, size, right)) * decay ** np.arange(right) / math.sqrt(left)
            for left, right in pairwise(ranks)
        )
        yield train / train.norm()


def sum_row(modes: int, size: int, rank: int, options: Options) -> Row:
    x, y = two_trains(modes, size, rank, 0.97)
    total = x + y
    state, cores, left, right = total.to_quimb(), total.cores, x.to_quimb(), y.to_quimb()

    def by_quimb() -> Any:
        (copy := state.copy()).compress(max_bond=rank, cutoff=0)
        return copy

    (ours, found), (theirs, other) = (
        best(lambda: total.round(rank), options),
        best(by_quimb, options),
    )
    errors = [(each - total).norm() for each in (found, ttals.TensorTrain.from_quimb(other))]
    return {
        "train": f"{size}^{modes}, rank {rank}",
        "round (s)": ours,
        "quimb (s)": theirs,
        "teneva (s)": best(lambda: teneva.truncate(cores, 1e-14, rank), options)[0],
        "error over quimb's": errors[0] / errors[1],
        "dot (ms)": 1e3 * best(lambda: x.dot(y), options)[0],
        "quimb (ms)": 1e3 * best(lambda: left @ right, options)[0],
    }


def product_row(modes: int, size: int, rank: int, options: Options) -> Row:
    x, y = two_trains(modes, size, rank, 0.7)
    diagonal = ttals.TensorTrainMatrix(
        core[:, :, None] * np.eye(size)[:, :, None] for core in x.cores
    )
    operator, state, points = diagonal.to_quimb(), y.to_quimb(), x.sample(5000, rng=0)
    exact, settings = x.entries(points) * y.entries(points), {"max_bond": rank, "cutoff": 0}
    ours, found = best(lambda: x.multiply(y, rank, rng=0), options)
    theirs, other = best(
        lambda: state.gate_with_mpo(operator, "src-oversample", **settings), options
    )
    errors = [
        np.linalg.norm(each.entries(points) - exact) / np.linalg.norm(exact)
        for each in (found, ttals.TensorTrain.from_quimb(other))
    ]
    return {
        "train": f"{size}^{modes}, rank {rank}",
        "multiply (s)": ours,
        "quimb (s)": theirs,
        "error": errors[0],
        "quimb's error": errors[1],
    }


def matrix_row(factors: tuple[int, ...], rank: int, options: Options) -> Row:
    rng, ranks = np.random.default_rng(0), [1, *[rank] * (len(factors) - 1), 1]
    shapes = list(zip(ranks, factors, factors, ranks[1:], strict=False))
    matrix = ttals.TensorTrainMatrix(map(rng.standard_normal, shapes))
    dense = matrix.to_dense()
    row = {"matrix": " x ".join(map(str, factors)), "rows": len(dense), "rank": rank}
    row["share of the flops"] = sum(left * size * right for left, size, _, right in shapes) / len(
        dense
    )
    for batch in BATCHES:
        x = rng.standard_normal((len(dense), batch))
        (ours, found), (theirs, exact) = (
            best(lambda m=m, x=x: m @ x, options) for m in (matrix, dense)
        )
        np.testing.assert_allclose(found, exact, atol=1e-9 * np.abs(exact).max())
        row[f"batch {batch}"] = theirs / ours
    return row


def main() -> None:
    parser = harness.new_parser(__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="runs, of which the best counts")
    parser.add_argument("--pause", type=float, default=0.2, help="seconds before each contestant")
    options = harness.parse(parser, repeats=1, pause=0)
    if tuple(map(int, version("quimb").split(".")[:2])) < (1, 13):
        parser.error("the comparison of products needs quimb 1.13 or later")
    warnings.filterwarnings("ignore", "Couldn't import")  # quimb's optional packages
    sums, products = ([(8, 2, 4)],) * 2 if options.quick else (SUMS, PRODUCTS)
    report, title = Report("algebra", options), f"The best of {options.repeats} runs."
    times = dict.fromkeys(("round (s)", "quimb (s)", "teneva (s)"), FIGURE)
    report.table(
        f"Rounding the sum of two trains to their rank, and their inner product. {title}",
        {
            "train": TEXT,
            **times,
            "error over quimb's": RATIO,
            "dot (ms)": FIGURE,
            "quimb (ms)": FIGURE,
        },
        (sum_row(*case, options) for case in sums),
    )
    report.table(
        f"The elementwise product at the trains' rank, with errors on drawn entries. {title}",
        {
            "train": TEXT,
            "multiply (s)": FIGURE,
            "quimb (s)": FIGURE,
            "error": ERROR,
            "quimb's error": ERROR,
        },
        (product_row(*case, options) for case in products),
    )
    speedups = {f"batch {batch}": ".1f" for batch in BATCHES}
    report.table(
        f"The speed of m @ batch, as a multiple of the dense product's. {title}",
        {"matrix": TEXT, "rows": COUNT, "rank": COUNT, "share of the flops": RATIO, **speedups},
        (matrix_row(*case, options) for case in (MATRICES[:1] if options.quick else MATRICES)),
    )


if __name__ == "__main__":
    main()
