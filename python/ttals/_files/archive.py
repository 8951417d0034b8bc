"""An .npz archive whose members are aligned in the file, so that they can be memory-mapped."""

import struct
import zipfile
from collections.abc import Callable, Mapping
from typing import Any, BinaryIO

import numpy as np
from tqdm.utils import CallbackIOWrapper

from .._checks import check_memory
from .errors import FileError, reporting_damage
from .npy import read_header
from .streams import Stream

ALIGNMENT = 64  # NumPy pads the header of a .npy to this too

_LOCAL_HEADER = struct.Struct("<26xHH")  # it ends with the lengths of the name and the extras
_ZIP64_EXTRA_BYTES = 20
_PADDING = struct.Struct("<HH")  # an extra field's tag and length
_PADDING_TAG = 0xD935


class Archive:
    def __init__(self, file: Stream) -> None:
        self._file = file
        with reporting_damage(".npz"):
            self._zip = zipfile.ZipFile(file)
        self._members = {
            info.filename.removesuffix(".npy"): info
            for info in self._zip.infolist()
            if info.filename.endswith(".npy") and not info.filename.startswith("__MACOSX/")
        }
        self.names = list(self._members)

    def load(self, name: str, *, mapped: bool = False) -> np.ndarray:
        """A member, read and checked against its checksum, or else mapped if it can be."""
        if name not in self._members:
            raise FileError(f"the archive lacks its {name!r} array")
        info = self._members[name]
        with reporting_damage(".npz"), self._zip.open(info) as member:
            header = read_header(member, info.file_size)
            if mapped and info.compress_type == zipfile.ZIP_STORED:
                start = self._start_of(info)
                if (start + header.length) % ALIGNMENT == 0:
                    return header.map(self._file, start)
            check_memory(f"the array {name!r}", header.nbytes, "unzip it, and read its .npy file")
            member.seek(0)
            return np.lib.format.read_array(member, allow_pickle=False)

    def label(self, name: str) -> object:
        """The single value in a member, or None."""
        if name not in self._members or self._members[name].file_size > 4096:
            return None
        array = self.load(name)
        label = array.item() if array.size == 1 else None
        return label.decode("latin-1") if isinstance(label, bytes) else label

    def _start_of(self, info: zipfile.ZipInfo) -> int:
        self._file.seek(info.header_offset)
        lengths = _LOCAL_HEADER.unpack(self._file.read(_LOCAL_HEADER.size))
        return info.header_offset + _LOCAL_HEADER.size + sum(lengths)


def write_archive(file: BinaryIO, arrays: Mapping[str, Any], report: Callable[[int], Any]) -> None:
    """Write without compression, and `report` the bytes as they go."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            info = zipfile.ZipInfo(f"{name}.npy")
            before = _LOCAL_HEADER.size + len(info.filename) + _PADDING.size + _ZIP64_EXTRA_BYTES
            padding = -(archive.start_dir + before) % ALIGNMENT
            info.extra = _PADDING.pack(_PADDING_TAG, padding) + bytes(padding)
            with archive.open(info, "w", force_zip64=True) as member:
                write_array(member, array, report)


def write_array(file: Any, array: Any, report: Callable[[int], Any]) -> None:
    # Given a wrapper rather than a file, NumPy writes in pieces, between which Ctrl-C is heard.
    wrapper: Any = CallbackIOWrapper(report, file, "write")
    np.lib.format.write_array(wrapper, np.asarray(array), allow_pickle=False)
