"""Write a tensor file in another format."""

import json
from argparse import ArgumentParser, Namespace

from .._base.atomic import check_writable
from .._files.writer import SUFFIXES, check_suffix, write
from .._tensors.sparse import SparseTensor
from .source import add_source_arguments, read_source


def add_arguments(parser: ArgumentParser) -> None:
    add_source_arguments(parser)
    parser.add_argument("output", metavar="OUT", help=f"a name ending in {', '.join(SUFFIXES)}")


def run(arguments: Namespace) -> None:
    suffix = check_suffix(arguments.output)
    check_writable(arguments.output)
    tensor = read_source(arguments)
    if suffix == ".npy" and isinstance(tensor, SparseTensor):
        tensor = tensor.to_dense()
    write(arguments.output, tensor, progress=arguments.progress)
    if arguments.json:
        print(json.dumps({"output": arguments.output, "shape": tensor.shape}))
