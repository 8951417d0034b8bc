"""An .npz archive whose members are aligned in the file, so that they can be memory-mapped."""

import struct
import zipfile
from collections.abc import Callable, Mapping
from typing import Any, BinaryIO

import numpy as np
from tqdm.utils import CallbackIOWrapper

from ..._base.memory import check_memory
from ..errors import FileError, reporting_damage
from ..streams import Stream
from .npy import read_header

ALIGNMENT = 64  # NumPy pads the header of a .npy to this too

_MAX_LABEL_BYTES = 4096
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
        view = self.map(name) if mapped else None
        if view is not None and is_aligned(view):
            return view
        info = self._info(name)
        with reporting_damage(".npz"), self._zip.open(info) as member:
            header = read_header(member, info.file_size)
            check_memory(f"the array {name!r}", header.nbytes, "unzip it, and read its .npy file")
            member.seek(0)
            array = np.lib.format.read_array(member, allow_pickle=False)
            if member.read(1):  # zipfile compares the checksum only at the end of a member
                raise ValueError(f"{name} is longer than its header says")
            return array

    def load_all(self) -> dict[str, np.ndarray]:
        listed = self._zip.infolist()
        check_memory("its arrays", sum(info.file_size for info in listed), "use a larger machine")
        with reporting_damage(".npz"):
            for info in listed:  # opening compares a name's two copies, so none is lost to damage
                self._zip.open(info).close()
        return {name: self.load(name) for name in self.names}

    def map(self, name: str) -> np.ndarray | None:
        """A member where it lies, aligned or not; or None if it is compressed."""
        info = self._info(name)
        if info.compress_type != zipfile.ZIP_STORED:
            return None
        with reporting_damage(".npz"), self._zip.open(info) as member:
            return read_header(member, info.file_size).map(self._file, self._start_of(info))

    def label(self, name: str) -> object:
        """The single value in a member, or None."""
        if name not in self._members or self._members[name].file_size > _MAX_LABEL_BYTES:
            return None
        array = self.load(name)
        label = array.item() if array.size == 1 else None
        return label.decode("latin-1") if isinstance(label, bytes) else label

    def verify(self, name: str) -> None:
        """Compare a member with its checksum, without holding it."""
        with reporting_damage(".npz"), self._zip.open(self._info(name)) as member:
            while member.read(1 << 20):
                pass

    def check_version(self, newest: int) -> None:
        """Refuse a file in one of our own formats that this release cannot read."""
        version = self.label("version")
        if not isinstance(version, int) or version < 1:
            raise FileError("the file has no valid version number")
        if version > newest:
            raise FileError(
                f"the file has format version {version}, but this ttals reads up to version "
                f"{newest}; upgrade ttals"
            )

    def _info(self, name: str) -> zipfile.ZipInfo:
        if name not in self._members:
            raise FileError(f"the archive lacks its {name!r} array")
        return self._members[name]

    def _start_of(self, info: zipfile.ZipInfo) -> int:
        self._file.seek(info.header_offset)
        lengths = _LOCAL_HEADER.unpack(self._file.read(_LOCAL_HEADER.size))
        return info.header_offset + _LOCAL_HEADER.size + sum(lengths)


def is_aligned(member: np.ndarray) -> bool:
    """Whether it lies as we write members. Only then is it mapped without a checksum's check."""
    return member.ctypes.data % ALIGNMENT == 0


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
