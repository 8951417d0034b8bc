"""The same nonzeros in modes of growing length, beside the time to write a train of that size.

The tensor is generated, with Zipf's law along each mode. In a longer one, its slices are spread
evenly among empty ones.
"""

import tempfile
from pathlib import Path

import numpy as np

import harness
import ttals
from generated import skewed
from harness import COUNT, FIGURE, FIT, RATIO, TEXT, Report, Row
from isolation import isolated, watching_peaks
from sources import parse_shape

COLUMNS = {
    "longest mode": COUNT,
    "mode rank": TEXT,
    "train (GB)": FIGURE,
    "seconds": FIGURE,
    "writing the train (s)": FIGURE,
    "peak heap, times the train": RATIO,
    "fit": FIT,
    "note": TEXT,
}


def stretched(tensor: ttals.SparseTensor, times: int) -> ttals.SparseTensor:
    coords = tensor.coords * np.array([1, times, times], np.int32)[:, None]
    shape = tensor.shape[0], *(times * size for size in tensor.shape[1:])
    return ttals.SparseTensor(coords, tensor.values, shape)


def timed_run(path: Path, rank: int, mode_rank: int | None) -> Row:
    tensor = ttals.read(path)
    with watching_peaks(path.parent) as peaks:
        seconds, result = harness.timed(ttals.decompose, tensor, rank, mode_rank=mode_rank, rng=0)
    size = 8e-9 * result.train.parameters
    return {
        "train (GB)": size,
        "seconds": seconds,
        # The train is still held, since memory that was just freed would be quicker to write.
        "writing the train (s)": harness.timed(np.ones, result.train.parameters)[0],
        "peak heap, times the train": peaks["peak heap (GB)"] / size,
        "fit": result.fit,
    }


def main() -> None:
    parser = harness.new_parser(__doc__)
    parser.add_argument("--shape", type=parse_shape, default="3000x1000000x1000000")
    parser.add_argument("--nonzeros", type=float, default=2e7)
    parser.add_argument(
        "--times", type=int, nargs="+", default=[1, 10], help="of the last two modes"
    )
    parser.add_argument("--rank", type=int, default=8, help="and the mode rank")
    options = harness.parse(parser, shape="30x2000x2000", nonzeros=2e4, rank=2)
    tensor, rows = skewed(options.shape, int(options.nonzeros)), []
    report = Report("long_modes", options)
    with tempfile.TemporaryDirectory(dir=options.out) as folder:
        for times in options.times:
            ttals.write(path := Path(folder, "x.npz"), stretched(tensor, times), index=True)
            for mode_rank in None, options.rank:
                row = {"longest mode": times * max(tensor.shape[1:]), "mode rank": str(mode_rank)}
                rows.append(row | isolated(timed_run, path, options.rank, mode_rank))
    report.table("The default call on an indexed file.", COLUMNS, rows)


if __name__ == "__main__":
    main()
