"""Fit and time against rank, sample count and mode order, for choosing them on a given tensor.

Each run has `decompose`'s defaults otherwise. A sparse tensor's indexes are built beforehand.
"""

import math
from collections.abc import Iterator
from itertools import permutations
from typing import Any

import numpy as np

import harness
import ttals
from harness import ALS_METHODS, COUNT, FIGURE, FIT, TEXT, Options, Report, Row
from sources import add_sources, chosen_sources, shape_text

OUTCOME = {"fit": FIT, "parameters": COUNT, "sweeps": COUNT, "time (s)": FIGURE}


def outcome(tensor: Any, rank: int, method: str, options: Options, **settings: Any) -> Row:
    seconds, result = harness.timed(
        ttals.decompose, tensor, rank, method=method, sweeps=options.sweeps, rng=0, **settings
    )
    return {
        "rank": rank,
        "method": method,
        "fit": result.fit,
        "parameters": result.train.parameters,
        "sweeps": len(result.history),
        "time (s)": seconds,
    }


def build_indexes(tensor: Any, method: str) -> None:
    harness.all_sweeps(tensor, 2, method, sweeps=1)


def mode_orders(modes: int, most: int) -> list[tuple[int, ...]]:
    """The given order first, and no order with its reverse, which is the same train."""
    if math.factorial(modes) <= 2 * most:
        return [order for order in permutations(range(modes)) if order <= order[::-1]]
    rng, orders = np.random.default_rng(0), [tuple(range(modes))]
    while len(orders) < most:
        order = tuple(rng.permutation(modes).tolist())
        if order[0] < order[-1] and order not in orders:
            orders.append(order)
    return orders


def permuted(tensor: Any, order: tuple[int, ...]) -> Any:
    if not isinstance(tensor, ttals.SparseTensor):
        return tensor.transpose(order)
    shape = [tensor.shape[mode] for mode in order]
    return ttals.SparseTensor(tensor.coords[list(order)], tensor.values, shape)


def against_order(tensor: Any, options: Options) -> Iterator[Row]:
    for order in mode_orders(len(tensor.shape), options.orders):
        turned = permuted(tensor, order)
        build_indexes(turned, "exact")
        names = {"order": ", ".join(map(str, order)), "shape": shape_text(turned.shape)}
        yield names | outcome(turned, options.rank, "exact", options)


def main() -> None:
    parser = harness.new_parser(__doc__)
    add_sources(parser)
    parser.add_argument("--rank", type=int, default=8, help="while something else varies")
    parser.add_argument("--ranks", type=int, nargs="+", default=[2, 4, 8, 16])
    parser.add_argument(
        "--sample-counts", type=int, nargs="+", default=[4**k for k in range(5, 10)]
    )
    parser.add_argument("--orders", type=int, default=12, help="the most mode orders to try")
    parser.add_argument("--sweeps", type=int, default=40)
    quick = {"rank": 4, "ranks": [2, 4], "sample_counts": [256, 8192], "orders": 3, "sweeps": 4}
    options = harness.parse(parser, **quick)

    sources = chosen_sources(options)
    report = Report("choosing", options)
    for source in sources:
        tensor = source.load()
        build_indexes(tensor, "sampled")
        report.table(
            f"{source.name}: against rank.",
            {"rank": COUNT, "method": TEXT, **OUTCOME},
            (outcome(tensor, rank, it, options) for rank in options.ranks for it in ALS_METHODS),
        )
        report.table(
            f"{source.name}: against sample count, at rank {options.rank}.",
            {"samples": COUNT, **OUTCOME},
            (
                {"samples": count}
                | outcome(tensor, options.rank, "sampled", options, samples=count)
                for count in options.sample_counts
            ),
        )
        report.table(
            f"{source.name}: against mode order, by exact ALS at rank {options.rank}.",
            {"order": TEXT, "shape": TEXT, **OUTCOME},
            against_order(tensor, options),
        )


if __name__ == "__main__":
    main()
