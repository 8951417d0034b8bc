"""Build and run the C++ microbenchmarks in kernels/, and tabulate them.

"GB/s" counts the bytes that a kernel touches, in a cache or not. "Of bandwidth" is given only where
they must come from memory: each is counted once, and they are over four times the caches. The
bandwidth is that of reading a large array with as many threads, just after the kernel.
"Of peak" compares its flops with those of multiply-adds that stay in registers, timed alike.
The kernels of a sweep also run on complex values, as complex_<kernel>.
"""

import json
import re
import subprocess
from itertools import groupby

import harness
from harness import COUNT, FIGURE, Report, Row
from native import add_build_argument, build

COLUMNS = {
    "size": COUNT,
    "rank": COUNT,
    "threads": COUNT,
    "time (ms)": FIGURE,
    "ns an item": FIGURE,
    "GB/s": FIGURE,
    "of bandwidth": ".0%",
    "GFLOP/s": FIGURE,
    "of peak": ".0%",
}
SAMPLERS = ("row_by_tree", "row_by_scan")


def row_of(record: Row) -> Row:
    arguments = {name: int(value) for name, value in re.findall(r"(\w+):(\d+)", record["name"])}
    return arguments | {
        "kernel": record["name"].partition("/")[0],
        "rank": arguments["rank"] or None,
        "time (ms)": record["real_time"] / 1e3,
        "ns an item": 1e9 / record["items"],
        "GB/s": record["bytes"] / 1e9,
        "of bandwidth": record.get("of_bandwidth"),
        "GFLOP/s": record["flops"] / 1e9 or None,
        "of peak": record.get("of_peak"),
    }


def complex_ratios(rows: list[Row]) -> list[Row]:
    def case(row: Row, prefix: str = "") -> tuple:
        return prefix + row["kernel"], row["size"], row["rank"], row["threads"]

    times = {case(row): row["time (ms)"] for row in rows}
    pairs = ((row, times.get(case(row, "complex_"))) for row in rows)
    return [row | {"ratio": time / row["time (ms)"]} for row, time in pairs if time]


def main() -> None:
    parser = harness.new_parser(__doc__)
    parser.add_argument(
        "--filter", default=".", help="a pattern for kernel/size:I/rank:R/threads:T"
    )
    parser.add_argument("--seconds", type=float, default=0.15, help="the least time for a case")
    add_build_argument(parser)
    quick = "size:1000/rank:[08]/threads:1/|row_by.*size:10000/"
    options = harness.parse(parser, filter=quick, seconds=0.01)

    program = build("kernels", options.build) / "kernels"
    flags = {"format": "json", "filter": options.filter, "min_time": options.seconds}
    command = [program, *(f"--benchmark_{name}={value}" for name, value in flags.items())]
    output = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)

    report = Report("kernels", options)
    rows = list(map(row_of, output["benchmarks"]))
    for kernel, cases in groupby(rows, lambda row: row["kernel"]):
        report.table(f"`{kernel}`", COLUMNS, cases)
    if ratios := complex_ratios(rows):
        columns = {"kernel": "", "size": COUNT, "rank": COUNT, "threads": COUNT, "ratio": FIGURE}
        report.table("Time with complex values, over that with real ones", columns, ratios)
    if draws := [row for row in rows if row["kernel"] in SAMPLERS]:
        figure, axes = harness.panels(1, 2)
        harness.plot_lines(axes[0], draws, "size", "ns an item", by="kernel")
        by_tree = [row for row in draws if row["kernel"] == SAMPLERS[0]]
        harness.plot_lines(axes[1], by_tree, "size", "ns an item", by="kernel")
        for ax, scale in zip(axes, ("log", "linear"), strict=True):
            ax.set(xscale="log", yscale=scale, xlabel="rows", ylabel="ns a draw")
            ax.legend()
        report.plot(figure, "_draws")


if __name__ == "__main__":
    main()
