"""Decompose a tensor file."""

import inspect
import json
import os
import time
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

from .._api.decomposition import decompose
from .._base.atomic import check_writable
from .._driver.result import BestSoFar, Result
from .._driver.settings import AUTO
from .._methods.table import METHODS, STARTS
from .._mpi.launcher import warn_of_separate_runs
from .._train.train import load
from .source import add_source_arguments, read_source
from .summary import check_summary_file, save_summary

START_NAMES = (AUTO, *STARTS)
DEFAULTS = {name: p.default for name, p in inspect.signature(decompose).parameters.items()}


def add_arguments(parser: ArgumentParser) -> None:
    add_source_arguments(parser)
    solving = parser.add_argument_group("decomposing", argument_default=SUPPRESS)
    add = solving.add_argument
    add("--rank", type=_ranks, metavar="R", help="one rank, or one for each bond, as in 4,8,4")
    add("--max-error", type=float, metavar="E", help="choose ranks to reach this relative error")
    add("--method", choices=(AUTO, *METHODS), help="default: auto")
    add("--samples", type=int, metavar="J", help="rows drawn for each core update")
    add("--sweeps", type=int, metavar="N", help=f"at most so many (default: {DEFAULTS['sweeps']})")
    add("--tol", type=float, help=f"the least gain in fit a sweep (default: {DEFAULTS['tol']})")
    add("--init", metavar="START", help=f"{', '.join(START_NAMES)}, or a saved train")
    add("--fit-every", type=int, metavar="N", help="sweeps between fits; 0 for the end only")
    add("--seed", type=int, dest="rng", metavar="N", help="makes the run repeatable")
    add("--checkpoint", metavar="PATH", help="save the run there, and resume from it")
    add("--mpi", action="store_true", help="divide the tensor among the ranks of mpiexec or srun")
    results = parser.add_argument_group("results")
    results.add_argument("-o", "--output", metavar="OUT.npz", help="where to save the train")
    results.add_argument("--plot", metavar="FILE.png", help="draw the fit and each mode's patterns")


def run(arguments: Namespace) -> None:
    options = solver_options(arguments)
    if arguments.comm is None:
        warn_of_separate_runs()
    is_root = arguments.comm is None or arguments.comm.is_root
    if is_root:
        check_outputs(arguments)
    tensor = read_source(arguments)
    began = time.perf_counter()
    try:
        result = decompose(tensor, **options)
    except KeyboardInterrupt as interrupt:
        if is_root and (best := getattr(interrupt, "_best_so_far", None)):
            interrupt.args = (keep_best(best, arguments.output),)
        raise
    seconds = time.perf_counter() - began
    if is_root:
        if arguments.output is not None:
            result.train.save(arguments.output)
        try:
            report(result, seconds, arguments)
        finally:  # neither a closed pipe nor a failed picture costs the other
            if arguments.plot is not None:
                save_summary(result, arguments.plot)


def solver_options(arguments: Namespace) -> dict[str, Any]:
    options = {name: value for name, value in vars(arguments).items() if name in DEFAULTS}
    if not options.keys() & {"rank", "max_error", "init"}:
        raise ValueError("give --rank, or a --max-error from which to choose the ranks")
    if options.get("init", AUTO) not in START_NAMES:
        if not os.path.exists(options["init"]):
            names = ", ".join(START_NAMES)
            raise ValueError(f"--init must be {names} or a saved train, not {options['init']!r}")
        options["init"] = load(options["init"])
    return options


def check_outputs(arguments: Namespace) -> None:
    """Check before the work that each output can be written, and would replace no other file."""
    taken = {os.path.realpath(arguments.file): "the input"}
    for flag in "output", "plot", "checkpoint":
        if (path := getattr(arguments, flag, None)) is not None:
            check_writable(path)
            if (other := taken.setdefault(os.path.realpath(path), f"--{flag}")) != f"--{flag}":
                raise ValueError(f"--{flag} and {other} are the same file, {path}")
    if arguments.plot is not None:
        check_summary_file(arguments.plot)


def keep_best(best: BestSoFar, output: str | None) -> str:
    """Save an interrupted run's train, and say what became of it."""
    fit = "" if best.fit is None else f", fit {best.fit:.6f}"
    train = f"the best train so far ({best.sweeps} sweeps{fit})"
    if output is None:
        return f"{train} was not saved, as there is no --output"
    best.train.save(output)
    return f"saved {train} to {output}"


def report(result: Result, seconds: float, arguments: Namespace) -> None:
    train = result.train
    if arguments.json:
        summary = {
            "fit": result.fit,
            "fit_is_estimate": result.fit_is_estimate,
            "fit_error": result.fit_error,
            "ranks": train.ranks,
            "shape": train.shape,
            "method": result.method,
            "sweeps": len(result.history),
            "stop_reason": result.stop_reason,
            "parameters": train.parameters,
            "seconds": seconds,
        }
        print(json.dumps(summary))
    else:
        estimate = f" (estimated, +-{result.fit_error:.2g})" if result.fit_is_estimate else ""
        print(f"fit     {result.fit:.6f}{estimate}")
        print(f"shape   {' x '.join(map(str, train.shape))}")
        print(f"ranks   {', '.join(map(str, train.ranks))} ({train.parameters:,} parameters)")
        print(f"method  {result.method}")
        print(f"sweeps  {len(result.history)} in {seconds:.2f} s (stop: {result.stop_reason})")
        if arguments.output is not None:
            print(f"saved   {arguments.output}")


def _ranks(text: str) -> int | list[int]:
    try:
        ranks = [int(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(
            f"expected an integer, or a list like 4,8,4, not {text!r}"
        ) from None
    return ranks[0] if len(ranks) == 1 else ranks
