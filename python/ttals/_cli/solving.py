"""What `decompose` and `complete` share: their flags, and the run from a file to a report."""

import inspect
import json
import os
import re
import time
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace, _ArgumentGroup
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from .._base.feedback import warn
from .._base.memory import format_bytes
from .._base.order import is_own
from .._base.refusals import BadValueError
from .._io.contents import Tensor
from .._mpi.launcher import warn_of_separate_runs
from .._run.recipes.plans import METHODS, STARTS
from .._run.result import BestSoFar, Result
from .._solvers.solver import AUTO
from .._tensors.sparse import SparseTensor
from .._train.storage import is_single_precision
from .._train.train import TensorTrain, load_train
from .output import check_outputs, say
from .source import add_source_arguments, read_source
from .summary import check_summary_file, save_summary

FEW_BYTES = 4096  # of a train, which are too few to warn of

Solver: TypeAlias = Callable[..., Result]


class Sizes(NamedTuple):
    input: int
    train: int

    def __str__(self) -> str:
        ratio = self.input / self.train
        shown = f"{ratio:.2f}" if ratio < 100 else f"{ratio:,.0f}"
        return f"{format_bytes(self.train)}, from {format_bytes(self.input)} (a ratio of {shown})"


def count(text: str) -> float:
    """Read a count as in 1000000, 1e6 or 1,000,000. The name shows in argparse's errors."""
    return float(re.sub(r",(?=\d{3}\b)", "", text))


def add_arguments(parser: ArgumentParser, solver: Solver) -> _ArgumentGroup:
    """Add the flags for those arguments that the solver has. Return the group of the results."""
    add_source_arguments(parser)
    group, defaults = (
        parser.add_argument_group("solving", argument_default=SUPPRESS),
        _defaults(solver),
    )

    def add(flag: str, **settings: Any) -> None:
        if settings.get("dest", flag[2:].replace("-", "_")) in defaults:
            group.add_argument(flag, **settings)

    starts = ", ".join(STARTS) if "method" in defaults else AUTO
    chooses = "max_parameters" in defaults
    for_counts, by_search = "; or auto, for counts" * chooses, "; or auto" * chooses
    add(
        "--rank",
        type=_ranks,
        metavar="R",
        help=f"one rank, or one for each bond, as in 4,8,4{for_counts}",
    )
    add(
        "--mode-rank",
        type=_mode_ranks,
        metavar="S",
        help=f"factor the inner cores; or one for each core, as in none,16,none{by_search}",
    )
    add("--max-parameters", type=count, metavar="P", help="choose ranks within this many numbers")
    add(
        "--order",
        type=_order,
        metavar="MODES",
        help=f"the mode of each core, by name or from 0, as in 2,0,1{by_search}",
    )
    add(
        "--ordered",
        type=_modes,
        metavar="MODES",
        help="the modes whose neighbouring slices are alike, or none (default: those of times)",
    )
    add("--max-error", type=float, metavar="E", help="choose ranks to reach this relative error")
    add(
        "--method",
        choices=METHODS,
        help="default: auto; cross is for functions, in Python",
    )
    add("--samples", type=int, metavar="J", help="rows drawn for each core update")
    add("--sweeps", type=int, metavar="N", help=f"at most so many (default: {defaults['sweeps']})")
    least = "gain in fit" if "method" in defaults else "relative change in the error"
    add("--tol", type=float, help=f"the least {least} a sweep (default: {defaults['tol']})")
    add("--init", metavar="START", help=f"{starts}, or a saved train")
    add("--fit-every", type=int, metavar="N", help="sweeps between fits; 0 for the end only")
    add("--seed", type=int, dest="rng", metavar="N", help="makes the run repeatable")
    add("--checkpoint", metavar="PATH", help="save the run there, and resume from it")
    dividing = "divide the tensor among the processes of mpiexec or srun"
    group.add_argument(
        "--mpi", action="store_true", help=dividing if "comm" in defaults else SUPPRESS
    )
    results = parser.add_argument_group("results")
    results.add_argument("-o", "--output", metavar="OUT.npz", help="where to save the train")
    results.add_argument(
        "--dtype",
        choices=("float64", "float32", "complex128", "complex64"),
        default="float64",
        help="the precision of the saved cores, real or complex (default: float64)",
    )
    results.add_argument("--plot", metavar="FILE.png", help="draw the fit and each mode's patterns")
    return results


def run(arguments: Namespace, solver: Solver) -> Result:
    options = solver_options(arguments, solver)
    if arguments.comm is None:
        warn_of_separate_runs()
    is_root = arguments.comm is None or arguments.comm.is_root
    if is_root:
        flags = "--output", "--plot", "--checkpoint", "--standard-errors"
        outputs = {flag: getattr(arguments, flag[2:].replace("-", "_"), None) for flag in flags}
        check_outputs({"the input": arguments.file}, outputs)
        if arguments.plot is not None:
            check_summary_file(arguments.plot)
    tensor = read_source(arguments)
    began = time.perf_counter()
    try:
        result = solver(tensor, **options)
    except KeyboardInterrupt as interrupt:
        if is_root and (best := getattr(interrupt, "_best_so_far", None)):
            interrupt.args = (keep_best(best, arguments.output),)
        raise
    seconds = time.perf_counter() - began
    if is_root:
        sizes = Sizes(_input_bytes(tensor, arguments), _save(result.train, arguments))
        if sizes.train > max(sizes.input, FEW_BYTES):
            is_single = is_single_precision(arguments.dtype)
            warn(
                f"the train takes {format_bytes(sizes.train)}, more than the "
                f"{format_bytes(sizes.input)} of its input; to compress, allow a larger error or "
                f"lower ranks{'' if is_single else ', or use --dtype float32'}"
            )
        try:
            report(result, seconds, sizes, arguments)
        finally:  # neither a closed pipe nor a failed picture costs the other
            if arguments.plot is not None:
                save_summary(result, arguments.plot)
    return result


def _save(train: TensorTrain, arguments: Namespace) -> int:
    """Save it if asked to, in float64 rather than not at all. Return the bytes that it takes."""
    if arguments.output is None:
        size = train.parameters * train.dtype.itemsize
        return size // 2 if is_single_precision(arguments.dtype) else size
    try:
        train.save(arguments.output, dtype=arguments.dtype)
    except ValueError as error:
        train.save(arguments.output)
        raise BadValueError(f"{str(error).partition(';')[0]}, so it was saved as float64") from None
    return os.path.getsize(arguments.output) or train.dtype.itemsize * train.parameters


def _input_bytes(tensor: Tensor, arguments: Namespace) -> int:
    """Count the file's bytes, or the tensor's if the file holds more than it, or is a pipe."""
    path = Path(arguments.file)
    files = path.rglob("*") if path.is_dir() else [path] * (arguments.file != "-")
    stored = sum(file.stat().st_size for file in files if file.is_file())
    if isinstance(tensor, SparseTensor):
        return stored or tensor.nnz * (4 * len(tensor.shape) + 8)
    return stored if arguments.comm is not None else min(stored or tensor.nbytes, tensor.nbytes)


def _defaults(solver: Solver) -> dict[str, Any]:
    return {name: each.default for name, each in inspect.signature(solver).parameters.items()}


def solver_options(arguments: Namespace, solver: Solver) -> dict[str, Any]:
    options = {name: value for name, value in vars(arguments).items() if name in _defaults(solver)}
    if options.get("init", AUTO) not in STARTS:
        if not os.path.exists(options["init"]):
            names = ", ".join(STARTS)
            raise BadValueError(f"--init must be {names} or a saved train, not {options['init']!r}")
        options["init"] = load_train(options["init"])
    return options


def keep_best(best: BestSoFar, output: str | None) -> str:
    """Save an interrupted run's train, and say what became of it."""
    fit = "" if best.fit is None else f", fit {best.fit:.6f}"
    train = f"the best train so far ({best.sweeps} sweeps{fit})"
    if output is None:
        return f"{train} was not saved, as there is no --output"
    best.train.save(output)
    return f"saved {train} to {output}"


def report(result: Result, seconds: float, sizes: Sizes, arguments: Namespace) -> None:
    train = result.train
    if arguments.json:
        summary = {
            "fit": result.fit,
            "fit_is_estimate": result.fit_is_estimate,
            "fit_error": result.fit_error,
            "order": train.order,
            "ranks": train.ranks,
            "mode_ranks": train.mode_ranks,
            "shape": train.shape,
            "method": result.method,
            "sweeps": len(result.history),
            "stop_reason": result.stop_reason,
            "parameters": train.parameters,
            "seconds": seconds,
            "input_bytes": sizes.input,
            "train_bytes": sizes.train,
            "byte_ratio": sizes.input / sizes.train,
        }
        if result.validation_fit is not None:
            summary["validation_fit"] = result.validation_fit
        say(json.dumps(summary))
    else:
        estimate = f" (estimated, +-{result.fit_error:.2g})" if result.fit_is_estimate else ""
        say(f"fit     {result.fit:.6f}{estimate}")
        if result.validation_fit is not None:
            unseen = "unknown entries" if result.method == "completion" else "as many new events"
            say(f"expect  {result.validation_fit:.6f} on {unseen} (the validation fit)")
        names = f" ({', '.join(map(str, train.names))})" if train.names else ""
        say(f"shape   {' x '.join(map(str, train.shape))}{names}")
        if "order" in arguments or not is_own(train.order):
            modes = (train._labelling.name_of(mode) or str(mode) for mode in train.order)
            is_kept = is_own(train.order) and getattr(arguments, "order", None) == AUTO
            say(f"order   {', '.join(modes)}{' (no other was clearly better)' * is_kept}")
        say(f"ranks   {', '.join(map(str, train.ranks))} ({train.parameters:,} parameters)")
        if any(train.mode_ranks):
            say(f"        mode ranks {', '.join(str(rank).lower() for rank in train.mode_ranks)}")
        say(f"size    {sizes}")
        say(f"method  {result.method}")
        say(f"sweeps  {len(result.history)} in {seconds:.2f} s (stop: {result.stop_reason})")
        if arguments.output is not None:
            say(f"saved   {arguments.output}")


def _order(text: str) -> str | list[int | str]:
    return text if text == AUTO else _modes(text)


def _modes(text: str) -> list[int | str]:
    words = [word.strip() for word in text.split(",") if text != "none"]
    return [int(word) if word.isdecimal() else word for word in words]


def _ranks(text: str) -> int | list[int] | str:
    if text == AUTO:
        return text
    try:
        ranks = [int(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(
            f"expected an integer, or a list like 4,8,4, not {text!r}"
        ) from None
    return ranks[0] if len(ranks) == 1 else ranks


def _mode_ranks(text: str) -> int | list[int | None] | str | None:
    if text == AUTO:
        return text
    try:
        ranks = [None if part.strip().lower() == "none" else int(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(
            f"expected an integer, or a list like none,16,none, not {text!r}"
        ) from None
    return ranks[0] if len(ranks) == 1 else ranks
