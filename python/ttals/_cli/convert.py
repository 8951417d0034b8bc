"""Write a tensor file in another format."""

import json
from argparse import ArgumentParser, Namespace

from .._base.feedback import warn
from .._base.refusals import BadValueError
from .._base.types import Shape
from .._io.binary.indexed_layout import FORMAT
from .._io.binary.saved import has_format
from .._io.converting import convert_to_indexed
from .._io.writer import SUFFIXES, check_suffix, write
from .._tensors.coordinates import labelling_of
from .._tensors.sparse import SparseTensor
from .output import check_outputs, say
from .source import add_source_arguments, log1p_values, read_options, read_source


def add_arguments(parser: ArgumentParser) -> None:
    add_source_arguments(parser)
    parser.add_argument("output", metavar="OUT", help=f"a name ending in {', '.join(SUFFIXES)}")
    parser.add_argument(
        "--index",
        action="store_true",
        help="store a sparse tensor's fibre indexes in the .npz, so that decomposing needs no pass",
    )


def run(arguments: Namespace) -> None:
    suffix = check_suffix(arguments.output, arguments.index)
    # A sparse tensor's own file loses nothing by gaining indexes.
    loses_nothing = (
        arguments.index
        and not (arguments.log1p or arguments.shape)
        and has_format(arguments.file, FORMAT)
    )
    check_outputs({} if loses_nothing else {"the input": arguments.file}, {"OUT": arguments.output})
    shape = _convert_to_indexed(arguments) if arguments.index else _convert(arguments, suffix)
    if arguments.json:
        say(json.dumps({"output": arguments.output, "shape": shape}))


def _convert(arguments: Namespace, suffix: str) -> Shape:
    tensor = read_source(arguments)
    if suffix != ".npz" and labelling_of(tensor).labels:
        warn(f"a {suffix} file holds no labels; an .npz file would keep them")
    if suffix == ".npy" and isinstance(tensor, SparseTensor):
        tensor = tensor.to_dense()
    write(arguments.output, tensor, progress=arguments.progress)
    return tensor.shape


def _convert_to_indexed(arguments: Namespace) -> Shape:
    if arguments.reshape is not None:
        raise BadValueError("--reshape is for dense arrays, and --index for sparse tensors")
    transform = log1p_values if arguments.log1p else None
    return convert_to_indexed(arguments.file, read_options(arguments), arguments.output, transform)
