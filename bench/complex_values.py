"""The time of a sweep on complex values, over that on real ones of the same size.

The complex tensor and its start are the real ones with a random phase for each slice. That keeps
every leverage score, so both runs do the same work.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

import generated
import harness
import ttals
from harness import COUNT, FIGURE, TEXT, Options, Report, Row

COLUMNS = {
    "tensor": TEXT,
    "method": TEXT,
    "rank": COUNT,
    "real (s)": FIGURE,
    "complex (s)": FIGURE,
    "ratio": FIGURE,
}
SWEEPS = 2


def rows_of(name: str, real: np.ndarray | ttals.SparseTensor, options: Options) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    phases = ttals.TensorTrain(np.exp(2j * np.pi * rng.random((1, n, 1))) for n in real.shape)
    if isinstance(real, np.ndarray):
        turned = real * phases.to_dense()
    else:
        turned = real.map(lambda values: values * phases.entries(real.coords.T))
    for rank in options.ranks:
        start = ttals.decompose(real, rank, method="randomized_svd", rng=0).train
        cases = (real, start), (turned, start * phases)
        for mode_rank, method in product((None, rank), ("exact", "sampled")):
            arguments = {"method": method, "mode_rank": mode_rank, "sweeps": SWEEPS, "tol": 0}
            arguments |= {"samples": options.samples} if method == "sampled" else {}
            runs = (ttals.decompose(x, init=init, rng=0, **arguments) for x, init in cases)
            seconds = [min(sweep.seconds for sweep in run.history) for run in runs]
            yield {
                "tensor": name,
                "method": method + ", factored" * bool(mode_rank),
                "rank": rank,
                "real (s)": seconds[0],
                "complex (s)": seconds[1],
                "ratio": seconds[1] / seconds[0],
            }


def main() -> None:
    parser = harness.new_parser(__doc__)
    parser.add_argument("--nonzeros", type=float, default=4e6)
    parser.add_argument("--size", type=int, default=70, help="of the dense tensor's four modes")
    parser.add_argument("--samples", type=int, default=1 << 15)
    parser.add_argument("--ranks", type=int, nargs="+", default=[4, 8, 16, 32])
    options = harness.parse(parser, nonzeros=2e4, size=10, samples=1000, ranks=[3])
    sparse = generated.skewed((2000, 2000, 20_000, 300), int(options.nonzeros))
    dense = generated.noisy_train((options.size,) * 4, 8, seed=0, noise=1)
    rows = [*rows_of("sparse", sparse, options), *rows_of("dense", dense, options)]
    Report("complex_values", options).table(f"The quicker of {SWEEPS} sweeps.", COLUMNS, rows)


if __name__ == "__main__":
    main()
