"""Decompose a tensor file."""

from argparse import ArgumentParser, Namespace

from .._api.decomposition import decompose
from .._base.refusals import BadValueError
from . import solving


def add_arguments(parser: ArgumentParser) -> None:
    solving.add_arguments(parser, decompose)


def run(arguments: Namespace) -> None:
    if not vars(arguments).keys() & {"rank", "max_error", "max_parameters", "init"}:
        raise BadValueError(
            "give --rank, or a --max-error or --max-parameters from which to choose the ranks"
        )
    solving.run(arguments, decompose)
