"""The command's frame: its subcommands, their common flags, and how failures are reported."""

import re
import signal
import sys
import threading
import traceback
import warnings
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from typing import NoReturn

from .. import __version__
from .._base.refusals import BadValueError, is_refusal
from .._core.engine import LEVEL
from .._core.threads import thread_limit
from .._mpi.communicator import together
from . import complete, convert, decompose, demo, export, info, predict
from .output import (
    BAD_INPUT,
    BROKEN_PIPE,
    FAULT,
    INTERRUPTED,
    TERMINATED,
    describe,
    discard_output,
    is_broken_pipe,
    printable,
    tell,
    world_with_root_output,
)

# Windows delivers no SIGTERM. Its nearest is Ctrl-Break.
TERMINATE = getattr(signal, "SIGBREAK", signal.SIGTERM)

SUBCOMMANDS = {
    "demo": demo,
    "decompose": decompose,
    "complete": complete,
    "info": info,
    "convert": convert,
    "export": export,
    "predict": predict,
}


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise BadValueError(f"{message}; see `{self.prog} --help`")


class _Terminated(KeyboardInterrupt):
    """SIGTERM ends a run as Ctrl-C does, so that no draft is left and the best train is saved."""


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    def terminate(*_: object) -> NoReturn:
        raise _Terminated

    is_ours = threading.current_thread() is threading.main_thread()
    if not is_ours or signal.getsignal(TERMINATE) != signal.SIG_DFL:
        yield
        return
    signal.signal(TERMINATE, terminate)
    try:
        yield
    finally:
        signal.signal(TERMINATE, signal.SIG_DFL)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    argv = sys.argv[1:] if argv is None else argv
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
        try:
            # Before parsing, so that a bad argument is reported once too.
            world = stack.enter_context(world_with_root_output()) if "--mpi" in argv else None
            if world is None:  # A process that waits within MPI would never see the exception.
                stack.enter_context(_unwinding_on_sigterm())
            with nullcontext() if world is None else together(world, "command") as team:
                arguments = _parse(argv, Namespace(comm=team))
                with thread_limit(arguments.threads):
                    arguments.run(arguments)
                sys.stdout.flush()
        except KeyboardInterrupt as interrupt:
            tell("; ".join(["interrupted", *map(str, interrupt.args)]))
            return TERMINATED if isinstance(interrupt, _Terminated) else INTERRUPTED
        except Exception as error:
            if is_broken_pipe(error):  # Whoever reads has had enough, as `head` does.
                discard_output()
                return BROKEN_PIPE
            if "--traceback" in argv or not is_refusal(error):
                for line in "".join(traceback.format_exception(error)).splitlines():
                    print(printable(line, sys.stderr), file=sys.stderr)
            if not is_refusal(error):
                tell("internal error; please report it, with the traceback above")
                return FAULT
            tell(f"error: {describe(error)}")
            return BAD_INPUT
    return 0


def _parse(argv: Sequence[str], arguments: Namespace) -> Namespace:
    _, unknown = _parser().parse_known_args(_with_negatives_attached(argv), arguments)
    if unknown:  # argparse would point to the main help, which lists no flags
        arguments.subparser.error(f"unrecognized arguments: {' '.join(unknown)}")
    return arguments


def _with_negatives_attached(argv: Sequence[str]) -> list[str]:
    """Turn `--reshape -1,28` into `--reshape=-1,28`, or argparse takes the value for a flag."""
    words: list[str] = []
    for word in argv:
        follows_flag = words and re.fullmatch(r"--[\w-]+", words[-1])
        if follows_flag and re.fullmatch(r"-[\d.][\d.,xe-]*", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _parser() -> ArgumentParser:
    # Abbreviated flags would stop working whenever a new flag made them ambiguous.
    parser = _Parser("ttals", description="Tensor train decompositions.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"ttals {__version__} ({LEVEL})")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, module in SUBCOMMANDS.items():
        summary = module.__doc__
        command = subparsers.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(run=module.run, subparser=command)
        module.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print one JSON object")
        command.add_argument(
            "--threads", type=int, metavar="N", help="default: OMP_NUM_THREADS, or every core"
        )
        command.add_argument(
            "--progress",
            action=BooleanOptionalAction,
            help="show progress bars (default: on long work at a terminal)",
        )
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
    return parser
