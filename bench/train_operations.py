"""Time `TensorTrain.entries` and `sample` beside teneva's.

Each of our calls is on a new train, so that its time includes all set-up, as teneva's does.
With the default counts, teneva needs a few minutes and about 3 GB.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import teneva

import harness
import ttals
from harness import COUNT, FIGURE, TEXT, Options, Report, Row

CASES = [(10, 100, 8), (10, 100, 32), (50, 10, 8), (5, 10_000, 8)]  # modes, mode size, rank


class ScalarChoice(np.random.Generator):
    """teneva 0.14 stores `choice(size=1)` in one element of an array, which NumPy 2.4 refuses."""

    def choice(self, options: Any, size: Any = None, **settings: Any) -> Any:
        return super().choice(options, None if size == 1 else size, **settings)


def best_seconds(call: Callable[[Any], Any], make_input: Callable[[], Any], repeats: int) -> float:
    return min(harness.timed(call, make_input())[0] for _ in range(repeats))


def rows_of(modes: int, size: int, rank: int, options: Options) -> Iterator[Row]:
    cores = teneva.rand_norm([size] * modes, rank, seed=0)
    indices = np.random.default_rng(0).integers(size, size=(options.entries, modes))
    new_train = partial(ttals.TensorTrain, cores)

    expected = teneva.get_many(cores, indices[:100])
    np.testing.assert_allclose(new_train().entries(indices[:100]), expected, rtol=1e-7)

    their_rng = ScalarChoice(np.random.PCG64(0))
    contests = {
        ("entries", options.entries): (
            lambda train: train.entries(indices),
            partial(teneva.get_many, I=indices),
        ),
        ("sample", options.samples): (
            lambda train: train.sample(options.samples, rng=0),
            # With replacement, like ours: the default draws five times as many to drop repeats.
            partial(teneva.sample_square, m=options.samples, unique=False, seed=their_rng),
        ),
    }
    case = {"modes": modes, "mode size": size, "rank": rank}
    for (operation, count), (our_call, their_call) in contests.items():
        ours = best_seconds(our_call, new_train, options.repeats)
        theirs = best_seconds(their_call, cores.copy, options.repeats)
        times = {"ttals (ms)": 1e3 * ours, "teneva (ms)": 1e3 * theirs, "ratio": theirs / ours}
        yield case | {"operation": f"`{operation}`", "count": count} | times


def main() -> None:
    parser = harness.new_parser(__doc__)
    parser.add_argument("--entries", type=int, default=100_000, help="entries to evaluate")
    parser.add_argument("--samples", type=int, default=1000, help="entries to draw")
    parser.add_argument("--repeats", type=int, default=3, help="runs, of which the best counts")
    options = harness.parse(parser, entries=200, samples=2, repeats=1)

    sizes = dict.fromkeys(("modes", "mode size", "rank", "count"), COUNT)
    Report("train_operations", options).table(
        f"The best of {options.repeats} runs.",
        {"operation": TEXT, **sizes, "ttals (ms)": FIGURE, "teneva (ms)": FIGURE, "ratio": ".1f"},
        (row for case in CASES for row in rows_of(*case, options)),
    )


if __name__ == "__main__":
    main()
