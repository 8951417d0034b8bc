"""Peak resident memory of a new process that reads a tensor and decomposes it. It needs Linux.

sparse   in bytes a nonzero; by default, on generated tensors as large as FROSTT's Enron and NELL-2
dense    as a multiple of the array's size
capped   a generated .npy file, mapped, that is larger than a cap on the heap (RLIMIT_DATA)
chunked  the same in an HDF5 file of compressed chunks
stated   each method's own estimate, by which it refuses work, beside what the run then takes
"""

import gc
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np

import harness
import ttals
from harness import COUNT, FIGURE, FIT, RATIO, TEXT, Options, Report, Row
from isolation import isolated, peak_bytes
from sources import QUICK_DENSE, Source, add_sources, chosen_sources, shape_text

LIKE_FROSTT = ("skewed:6066x5699x244268x1176:54202099", "skewed:12092x9184x28818:76879419")
DENSE_METHODS = ("auto", *harness.DENSE_METHODS)
FRAME = (576, 24, 32)  # the mapped file is a stack of these, in float32
COLUMNS = {"method": TEXT, "fit": FIT, "time (s)": FIGURE, "peak (MB)": COUNT}

# Tensors, ranks and methods, each with another part that takes most of the memory.
STATED_CASES = (
    ("skewed:6066x5699x24426x1176:4e6", 8, ("exact", "sampled", "randomized_svd")),
    ("skewed:12092x9184x28818:2e7", 8, ("exact", "sampled")),
    ("scattered:2000x2000x2000x2000x2000:1e6", 12, ("exact", "sampled", "randomized_svd")),
    ("scattered:300x200000x300:6e5", 12, ("exact", "sampled", "randomized_svd")),
    ("scattered:100x100x100:1e4", 48, ("sampled",)),
    ("train:2500x50x60", 8, ("svd",)),
    ("train:400000x5x20", 8, ("exact", "sampled", "svd", "randomized_svd")),
)
QUICK_STATED_CASES = (
    ("scattered:2000x2000x2000x2000x2000:3e5", 12, ("exact", "randomized_svd")),
    ("scattered:60x60x60x60:1e3", 36, ("sampled",)),
    ("train:1500x40x40", 8, ("svd",)),
)


def read_and_decompose(source: Source, method: str, rank: int, sweeps: int) -> Row:
    tensor = source.load()
    after_reading = peak_bytes()
    seconds, result = harness.timed(
        ttals.decompose, tensor, rank, method=method, rng=0, **harness.sweep_limit(method, sweeps)
    )
    peak = peak_bytes()
    row = {"fit": result.fit, "time (s)": seconds, "peak (MB)": peak / 1e6}
    if isinstance(tensor, ttals.SparseTensor):
        row |= {"nonzeros": tensor.nnz, "bytes a nonzero": peak / tensor.nnz}
        return row | {"of reading alone": after_reading / tensor.nnz}
    return row | {"array (MB)": tensor.nbytes / 1e6, "times the array": peak / tensor.nbytes}


def stated_and_taken(source: Source, method: str, rank: int) -> Row:
    tensor = source.load()
    gc.collect()
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from here
    before = peak_bytes()
    with mock.patch("ttals._run.room.check_memory") as check:
        ttals.decompose(tensor, rank, method=method, rng=0, **harness.sweep_limit(method, 2))
    stated, taken = check.call_args.args[1], peak_bytes() - before
    return {"stated (MB)": stated / 1e6, "taken (MB)": taken / 1e6, "ratio": stated / taken}


def copy_into_memory(source: Source) -> Row:
    np.array(source.load())
    return {"note": "it fits, so the cap proves nothing"}


def rows_of(
    sources: list[Source], methods: tuple[str, ...], options: Options, heap: int | None = None
) -> Iterator[Row]:
    for source in sources:
        for method in options.methods or methods:
            settings = source, method, options.rank, options.sweeps
            row = isolated(read_and_decompose, *settings, seconds=options.time_limit, heap=heap)
            yield {"tensor": source.name, "method": method} | row


def write_frames(path: Path, size: float) -> tuple[int, ...]:
    """A noisy tensor of low rank, of at least `size` bytes, made a frame at a time."""
    rng = np.random.default_rng(0)
    waves = np.tensordot(np.arange(1, 5) / 50, np.indices(FRAME).sum(axis=0), 0)
    patterns = np.sin(waves).astype(np.float32)
    noise = 0.1 * rng.standard_normal(FRAME, np.float32)
    shape = (int(size // patterns[0].nbytes) + 1, *FRAME)
    frames = np.lib.format.open_memmap(path, "w+", np.float32, shape)
    for frame in frames:
        frame[:] = np.tensordot(rng.random(4, np.float32), patterns, 1)
        frame += np.roll(noise, rng.integers(noise.size))
    frames.flush()
    return shape


def compressed(path: Path) -> Path:
    """Replace a .npy file by HDF5, with a compressed chunk for each frame."""
    import h5py  # here, so that it adds nothing to other measurements

    frames, copy = np.load(path, mmap_mode="r"), path.with_suffix(".h5")
    with h5py.File(copy, "w") as file:
        layout = {"chunks": (1, *FRAME), "compression": "gzip", "compression_opts": 1}
        dataset = file.create_dataset("frames", frames.shape, frames.dtype, **layout)
        for at, frame in enumerate(frames):
            dataset[at] = frame
    path.unlink()
    return copy


def sparse(report: Report, options: Options) -> None:
    per_nonzero = {"nonzeros": COUNT, "bytes a nonzero": ".1f", "of reading alone": ".1f"}
    report.table(
        f"Peak memory at rank {options.rank}, with reading and the interpreter.",
        {"tensor": TEXT, **COLUMNS, **per_nonzero, "note": TEXT},
        rows_of(chosen_sources(options, *LIKE_FROSTT), harness.ALS_METHODS, options),
    )


def dense(report: Report, options: Options) -> None:
    report.table(
        f"Peak memory at rank {options.rank}, with the array and the interpreter.",
        {"tensor": TEXT, **COLUMNS, "array (MB)": FIGURE, "times the array": RATIO, "note": TEXT},
        rows_of(chosen_sources(options, quick=QUICK_DENSE), DENSE_METHODS, options),
    )


def capped(report: Report, options: Options) -> None:
    heap = int(1e6 * options.cap)

    def rows(source: Source) -> Iterator[Row]:
        yield from rows_of([source], DENSE_METHODS, options, heap)
        yield {"method": "copying it, as a control"} | isolated(copy_into_memory, source, heap=heap)

    with tempfile.TemporaryDirectory(dir=options.out) as folder:
        path = Path(folder, "frames.npy")
        shape = write_frames(path, options.ratio * heap)
        path = compressed(path) if options.kind == "chunked" else path
        report.table(
            f"A {path.suffix} file of {path.stat().st_size / 1e6:,.0f} MB "
            f"({shape_text(shape)}, float32) at rank {options.rank}, "
            f"with the heap capped at {options.cap:,g} MB.",
            {"method": TEXT, "fit": FIT, "time (s)": FIGURE, "note": TEXT},
            rows(Source(str(path))),
        )


def stated(report: Report, options: Options) -> None:
    cases = QUICK_STATED_CASES if options.quick else STATED_CASES
    sizes = {"stated (MB)": COUNT, "taken (MB)": COUNT, "ratio": RATIO}
    report.table(
        "The estimate of each run's peak, and its real peak beyond the tensor.",
        {"tensor": TEXT, "rank": COUNT, "method": TEXT, **sizes, "note": TEXT},
        (
            {"tensor": name, "rank": rank, "method": method}
            | isolated(stated_and_taken, Source.parse(name), method, rank)
            for name, rank, methods in cases
            for method in methods
        ),
    )


def main() -> None:
    kinds = {
        "sparse": sparse,
        "dense": dense,
        "capped": capped,
        "chunked": capped,
        "stated": stated,
    }
    parser = harness.new_parser(__doc__)
    parser.add_argument("kind", choices=kinds)
    add_sources(parser)
    parser.add_argument("--rank", type=int, default=8)
    parser.add_argument("--sweeps", type=int, default=3)
    parser.add_argument("--methods", nargs="+", choices=DENSE_METHODS)
    parser.add_argument("--time-limit", type=float, default=600, help="seconds for each method")
    parser.add_argument("--cap", type=float, default=400, help="on the heap, in MB")
    parser.add_argument("--ratio", type=float, default=4, help="of the file's size to the cap")
    options = harness.parse(parser, rank=4, sweeps=2, cap=8000, ratio=0.0005)
    kinds[options.kind](Report(f"memory_{options.kind}_rank{options.rank}", options), options)


if __name__ == "__main__":
    main()
