"""The paper's Table 1 on dense tensors, by default Indian Pines, beside TensorLy and teneva.

"auto" is the default call. As in the paper, exact ALS starts from TT-SVD and sampled ALS from
randomized TT-SVD, and their times include that start. Each rival has a process of its own with
limits on time and memory, and is handed a float64 copy outside the timing.
"""

from collections.abc import Iterator

import numpy as np

import harness
from dense_methods import OURS, RIVALS, contestant, fit_of
from harness import DENSE_METHODS, FIGURE, FIT, TEXT, Options, Report, Row
from isolation import isolated
from sources import QUICK_DENSE, Source, add_sources, chosen_sources, shape_text

# Fit and seconds at rank 5 in the order of DENSE_METHODS, from Table 1 of Bharadwaj et al. (2024).
# A tensor with the shape that the paper gives one of its own is shown beside that one.
PAPER = {
    (100, 320, 24, 25): ("Pavia", [(0.6104, 4.16), (0.6046, 0.82), (0.6104, 6.65), (0.6081, 0.33)]),
    (286, 720, 40, 32): ("Tabby", [(0.6539, 44.6), (0.6493, 7.36), (0.6539, 136), (0.6499, 4.28)]),
    (280, 600, 28, 10): ("MNIST", [(0.4581, 8.29), (0.4505, 2.20), (0.4581, 17.2), (0.4581, 0.65)]),
    (1280, 306, 10, 19): ("Mall", [(0.5928, 21.9), (0.5873, 2.81), (0.5919, 41.4), (0.5919, 0.46)]),
}
REPEAT_FOR_SECONDS = 5


def measure(name: str, tensor: np.ndarray, options: Options) -> Row:
    run, times = contestant(name, options), []
    while len(times) < options.repeats and sum(times) < REPEAT_FOR_SECONDS:
        seconds, cores = harness.timed(run, tensor, 0)
        times.append(seconds)
    return {"fit": fit_of(cores, tensor), "time (s)": min(times)}


def measure_rival(name: str, source: Source, options: Options) -> Row:
    return measure(name, np.asarray(source.load(), np.float64), options)


def rows_of(source: Source, tensor: np.ndarray, options: Options) -> Iterator[Row]:
    for name in OURS:
        yield {"method": f"ttals {name}"} | measure(name, tensor, options)
    limits = {"seconds": options.time_limit, "heap": harness.physical_memory() * 3 // 4}
    for name in options.rivals:
        yield {"method": name} | isolated(measure_rival, name, source, options, **limits)
    if tensor.shape in PAPER and options.rank == 5:
        data, figures = PAPER[tensor.shape]
        note = f"published, for its {data} on its machine"
        for name, (fit, seconds) in zip(DENSE_METHODS, figures, strict=True):
            yield {"method": f"the paper's {name}", "fit": fit, "time (s)": seconds, "note": note}


def main() -> None:
    parser = harness.new_parser(__doc__)
    add_sources(parser)
    parser.add_argument("--rank", type=int, default=5)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--sweeps", type=int, default=15)
    parser.add_argument("--init", default="paper", help="or one `init` for both kinds of ALS")
    parser.add_argument("--repeats", type=int, default=3, help="of short runs; the best counts")
    parser.add_argument("--time-limit", type=float, default=120, help="seconds for each rival")
    parser.add_argument("--rivals", nargs="*", choices=RIVALS, default=RIVALS)
    options = harness.parse(parser, sweeps=4, repeats=1)

    report = Report("dense_table", options)
    for source in chosen_sources(options, "indian-pines", quick=QUICK_DENSE):
        tensor = np.array(source.load())  # in memory, so that no method waits for the disk
        report.table(
            f"{source.name}: {shape_text(tensor.shape)}, {tensor.dtype}, at rank {options.rank}, "
            f"with {options.samples:,} samples and {options.sweeps} sweeps.",
            {"method": TEXT, "fit": FIT, "time (s)": FIGURE, "note": TEXT},
            rows_of(source, tensor, options),
        )


if __name__ == "__main__":
    main()
