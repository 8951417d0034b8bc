"""The tensors in NumPy's files: plain arrays, our binary form, SciPy's and pydata/sparse's."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.checks import NOT_MISSING_DATA
from ..._base.extras import import_extra
from ..._base.feedback import warn
from ..._base.labelling import Labelling
from ..._base.scalars import value_type
from ..._base.types import Shape
from ..._sources.sparse.indexed import IndexedSource
from ..._tensors.adapters import to_native
from ..._tensors.labelled_array import with_labels
from ..._tensors.sparse import SparseTensor, adopt, relabelled, tensor_of
from ..contents import Catalogue, Contents, Options
from ..errors import FileError, check_sizes, reporting_damage
from ..listing import Listing, Spool
from ..streams import Source
from .archive import Archive
from .indexed_layout import FORMAT, INDEXED_VERSION, open_indexed
from .npy import MAGIC, PICKLED, read_header
from .saved import label_members, labelling_in
from .spans import Spans, check_starts, compressed_spans, coordinate_spans

Load = Callable[[str], np.ndarray]

VERSION = 1  # of a file without indexes

_COMPRESSED = ("indptr", "indices", "data")


def members_for(tensor: SparseTensor | np.ndarray, labelling: Labelling) -> dict[str, Any]:
    if not isinstance(tensor, SparseTensor):
        return {"values": tensor, **label_members(labelling)}
    return {
        "format": FORMAT,
        "version": VERSION,
        "shape": np.array(tensor.shape, np.int64),
        "coords": tensor.coords,
        "values": tensor.values,
        **label_members(labelling),
    }


def read_npy(source: Source, options: Options) -> Contents:
    options.allow(format="a .npy file")
    header = read_header(source.stream, source.size)
    source.stream.seek(header.length + header.nbytes)
    if source.stream.read(len(MAGIC)) == MAGIC:
        warn("the file holds several arrays in a row, and only the first was read")
    return Contents(header.map(source.stream), "NumPy .npy")


def read_npz(source: Source, options: Options) -> Contents:
    archive = Archive(source.stream)
    options.allow("array", format="an .npz file")
    if options.array is None:
        format = archive.label("format")
        if format == FORMAT:
            if is_indexed(archive):
                tensor = labelled_from(archive, tensor_of(read_indexed(archive, source)))
                return Contents(tensor, f"{FORMAT} .npz, indexed")
            return Contents(read_binary(archive), f"{FORMAT} .npz")
        if isinstance(format, str) and format.startswith("ttals."):
            raise FileError(
                f"the file is a {format} file, not a tensor; a saved train opens with "
                "ttals.load, `ttals info` or --init"
            )
        if _is_pydata(archive):
            return Contents(_pydata_spans(archive, archive.load).tensor(), "sparse .npz")
        if _is_scipy(archive, "coo", "csr", "csc", "bsr", "dia"):
            return Contents(_from_scipy(source, archive), "SciPy sparse .npz")
    catalogue = Catalogue()
    for name in archive.names if options.array not in archive.names else [options.array]:
        header = archive.header(name)
        if header.dtype.hasobject and header.shape:  # such as arrays of unequal sizes
            catalogue.add_unreadable(name, f"is not read: {PICKLED}")
        else:
            catalogue.add_array(name, header.shape, header.dtype)
    name = catalogue.pick(options.array)
    array = archive.load(name, mapped=True)
    if name == "values":
        array = with_labels(array, labelling_in(archive, array.shape))
    return Contents(array, f"NumPy .npz, array {name!r}")


def list_npz(source: Source, options: Options, spool: Spool, folder: Path) -> Listing | None:
    """List a sparse tensor's entries in bounded memory, or leave the file to `read_npz`."""
    archive = Archive(source.stream)
    options.allow("array", format="an .npz file")
    load = partial(archive.map_checked, folder=folder)
    if options.array is not None:
        return None
    if archive.label("format") == FORMAT:
        if is_indexed(archive):
            return None
        listing = Listing.of(*_binary_members(archive, load))
        return replace(listing, labelling=labelling_in(archive, listing.shape))
    if _is_pydata(archive):
        return _pydata_spans(archive, load).listing(spool)
    if _is_scipy(archive, "coo", "csr", "csc"):
        return _scipy_spans(archive, load).listing(spool)
    return None


def is_indexed(archive: Archive) -> bool:
    """Whether a file in our binary form has indexes."""
    archive.check_version(INDEXED_VERSION)
    return archive.label("version") != VERSION


def read_indexed(archive: Archive, source: Source) -> IndexedSource:
    return IndexedSource(open_indexed(archive, _shape_in(archive), source.name))


def read_binary(archive: Archive, span: slice = slice(None)) -> SparseTensor:
    """Read our binary form, or a span of its entries. It is mapped if it can be."""
    coords, values, shape = _binary_members(archive, partial(_member, archive, span=span))
    native = partial(np.require, requirements=["C_CONTIGUOUS", "ALIGNED", "ENSUREARRAY"])
    tensor = adopt(
        native(coords[:, span], np.int32), native(values[span], value_type(values)), shape
    )
    return labelled_from(archive, tensor)


def labelled_from(archive: Archive, tensor: SparseTensor) -> SparseTensor:
    return relabelled(tensor, labelling_in(archive, tensor.shape))


def _binary_members(archive: Archive, load: Load) -> tuple[np.ndarray, np.ndarray, Shape]:
    shape, coords, values = _shape_in(archive), load("coords"), load("values")
    types = (coords.dtype.str[1:], values.dtype.str[1:])
    has_shapes = values.ndim == 1 and coords.shape == (len(shape), len(values))
    if types not in (("i4", "f8"), ("i4", "c16")) or not has_shapes:
        raise FileError(
            "coords must be int32 of shape (order, nnz), and values float64 or complex128 of (nnz,)"
        )
    return coords, values, shape


def _member(archive: Archive, name: str, span: slice) -> np.ndarray:
    mapped = None if span == slice(None) else archive.map(name)  # a part must not load the whole
    return archive.load(name, mapped=True) if mapped is None else mapped


def _shape_in(archive: Archive) -> Shape:
    sizes = archive.load("shape")
    if sizes.ndim != 1 or sizes.dtype.kind not in "iu":
        raise FileError("the array 'shape' must be a list of integers")
    shape = tuple(sizes.tolist())
    check_sizes(shape)
    return shape


def _is_pydata(archive: Archive) -> bool:
    names = set(archive.names)
    return names >= {"data", "shape", "coords"} or names >= {"data", "indptr", "compressed_axes"}


def _is_scipy(archive: Archive, *forms: str) -> bool:
    return {"data", "shape"} <= set(archive.names) and archive.label("format") in forms


def _pydata_spans(archive: Archive, load: Load) -> Spans:
    """Open pydata/sparse's COO form, which SciPy shares past two modes, or its compressed form."""
    if fill_value := archive.label("fill_value"):
        raise FileError(f"the fill value must be 0, not {fill_value}: {NOT_MISSING_DATA}")
    shape = _shape_in(archive)
    if "coords" in archive.names:
        return coordinate_spans(shape, list(np.atleast_2d(load("coords"))), load("data"))
    row_modes = archive.load("compressed_axes").tolist()
    return compressed_spans("pydata/sparse", shape, row_modes, *map(load, _COMPRESSED))


def _scipy_spans(archive: Archive, load: Load) -> Spans:
    """Open a COO, CSR or CSC matrix, which SciPy itself could only load whole."""
    shape, form = _shape_in(archive), archive.label("format")
    if form == "coo":
        return coordinate_spans(shape, [load("row"), load("col")][-len(shape) :], load("data"))
    row_modes = [int(form == "csc")] if len(shape) > 1 else []
    return compressed_spans("SciPy sparse", shape, row_modes, *map(load, _COMPRESSED))


def _from_scipy(source: Source, archive: Archive) -> SparseTensor | np.ndarray:
    _shape_in(archive)
    scipy_sparse = import_extra("scipy.sparse", "formats", "reading SciPy's .npz files")
    with reporting_damage("SciPy sparse"):
        source.stream.seek(0)
        matrix = scipy_sparse.load_npz(source.stream)
        if hasattr(matrix, "check_format"):
            check_starts(matrix.indptr, len(matrix.indices))
            matrix.check_format()
    return to_native(matrix)
