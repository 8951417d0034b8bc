"""Fit a train to a file's known entries, to predict the others."""

from argparse import ArgumentParser, Namespace

from .._api.completing import complete
from .._base.refusals import BadValueError
from . import solving


def add_arguments(parser: ArgumentParser) -> None:
    solving.add_arguments(parser, complete)


def run(arguments: Namespace) -> None:
    if arguments.comm is not None:
        raise BadValueError("complete runs in one process; leave out --mpi")
    solving.run(arguments, complete)
