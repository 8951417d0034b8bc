"""Time `TensorTrain.entries` and `sample` beside teneva's, and print a Markdown table.

Each of our calls is on a new train, so that its time includes all set-up, as teneva's does.
With the default counts, teneva needs a few minutes and about 3 GB.
"""

import argparse
import timeit
from functools import partial

import numpy as np
import teneva

import ttals

CASES = [(10, 100, 8), (10, 100, 32), (50, 10, 8), (5, 10_000, 8)]  # modes, mode size, rank


class ScalarChoice(np.random.Generator):
    """teneva 0.14 stores `choice(size=1)` in one element of an array, which NumPy 2.4 refuses."""

    def choice(self, options, size=None, **settings):
        return super().choice(options, None if size == 1 else size, **settings)


def our_entries(train, indices, threads):
    return train.entries(indices, threads=threads)


def our_sample(train, count, threads):
    return train.sample(count, rng=0, threads=threads)


def best_seconds(call, make_input, repeats):
    return min(timeit.timeit(partial(call, make_input()), number=1) for _ in range(repeats))


def compare(modes, size, rank, options):
    """Yield (operation, count, our seconds, teneva's seconds)."""
    cores = teneva.rand_norm([size] * modes, rank, seed=0)
    indices = np.random.default_rng(0).integers(size, size=(options.entries, modes))
    new_train = partial(ttals.TensorTrain, cores)

    expected = teneva.get_many(cores, indices[:100])
    np.testing.assert_allclose(new_train().entries(indices[:100]), expected, rtol=1e-7)

    their_rng = ScalarChoice(np.random.PCG64(0))
    contests = {
        ("entries", options.entries): (
            partial(our_entries, indices=indices, threads=options.threads),
            partial(teneva.get_many, I=indices),
        ),
        ("sample", options.samples): (
            partial(our_sample, count=options.samples, threads=options.threads),
            # With replacement, like ours: the default draws five times as many to drop repeats.
            partial(teneva.sample_square, m=options.samples, unique=False, seed=their_rng),
        ),
    }
    for (operation, count), (ours, theirs) in contests.items():
        our_seconds = best_seconds(ours, new_train, options.repeats)
        yield operation, count, our_seconds, best_seconds(theirs, cores.copy, options.repeats)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=int, default=100_000, help="entries to evaluate")
    parser.add_argument("--samples", type=int, default=2000, help="entries to draw")
    parser.add_argument("--repeats", type=int, default=3, help="runs, of which the best counts")
    parser.add_argument("--threads", type=int, help="for ttals (default: all cores)")
    options = parser.parse_args()

    print("| operation | modes | mode size | rank | count | ttals (ms) | teneva (ms) | ratio |")
    print("| --- |" + " ---: |" * 7)
    for modes, size, rank in CASES:
        for operation, count, ours, theirs in compare(modes, size, rank, options):
            print(
                f"| `{operation}` | {modes} | {size:,} | {rank} | {count:,} "
                f"| {1e3 * ours:,.1f} | {1e3 * theirs:,.1f} | {theirs / ours:,.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
