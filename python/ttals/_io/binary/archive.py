"""An .npz archive whose members are aligned in the file, so that they can be memory-mapped."""

import mmap
import os
import shutil
import struct
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO, NamedTuple, cast

import numpy as np
from tqdm.utils import CallbackIOWrapper

from ..._base.disk import check_disk
from ..._base.memory import check_memory
from ..._base.refusals import BadValueError
from ..._base.system import map_file, read_into
from ..._base.team import Team
from ..._base.types import Shape
from ..._core.threads import run_all
from ..errors import FileError, reporting_damage
from ..streams import Stream
from .crc import PIECE_BYTES, crc32
from .npy import Header, parse_header, read_header

ALIGNMENT = 64  # NumPy pads the header of a .npy to this too

_MAX_LABEL_BYTES = 4096
_LOCAL_HEADER = struct.Struct("<26xHH")  # it ends with the lengths of the name and the extras
_ZIP64_EXTRA_BYTES = 20
_PADDING = struct.Struct("<HH")  # an extra field's tag and length
_PADDING_TAG = 0xD935


class Annotated(NamedTuple):
    """A member that holds a second array, of bytes, after its own. NumPy reads only the first."""

    array: np.ndarray
    note: bytes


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
        """Read a member, or map it if that is asked for and it is aligned. Its CRC is checked."""
        view = self.map(name) if mapped else None
        if view is None:
            return self._read(name, 1)[0]
        if view.ctypes.data % ALIGNMENT and isinstance(view, np.memmap):
            view = self._copied(name, view)
        self.verify(name, view)
        return view

    def load_annotated(self, name: str) -> Annotated:
        array, note = self._read(name, 2)
        return Annotated(array, note.tobytes())

    def header(self, name: str) -> Header:
        with reporting_damage(".npz"), self._zip.open(self._info(name)) as member:
            return parse_header(member)

    def load_all(self, annotated: str | None = None) -> dict[str, Any]:
        listed = self._zip.infolist()
        check_memory("its arrays", sum(info.file_size for info in listed), "use a larger machine")
        with reporting_damage(".npz"):
            for info in listed:  # opening compares a name's two copies, so none is lost to damage
                self._zip.open(info).close()
        return {
            name: self.load_annotated(name) if name == annotated else self.load(name)
            for name in self.names
        }

    def map(self, name: str, mapping: mmap.mmap | None = None) -> np.ndarray | None:
        """Map a member where it lies, aligned or not; or return None if it is compressed."""
        info = self._info(name)
        if info.compress_type != zipfile.ZIP_STORED:
            return None
        with reporting_damage(".npz"), self._zip.open(info) as member:
            header, start = read_header(member, info.file_size), self._start_of(info)
            return header.map(self._file, start) if mapping is None else header.view(mapping, start)

    def mapping(self) -> mmap.mmap:
        """Map the whole file, for many members to share. Each map holds a file descriptor."""
        return map_file(self._file.fileno())

    def map_checked(self, name: str, folder: Path) -> np.ndarray:
        """Map a member that `load` would read, unpacking it in `folder` if it is compressed."""
        info = self._info(name)
        if (view := self.map(name)) is not None:
            self.verify(name, view)
            return view
        check_disk(folder, info.file_size, f"unpacking {name!r}")
        with tempfile.TemporaryFile(dir=folder) as file:
            with reporting_damage(".npz"), self._zip.open(info) as member:
                shutil.copyfileobj(member, file)
            file.seek(0)
            return read_header(file, info.file_size).map(cast(Stream, file))

    def label(self, name: str) -> object:
        """The single value in a member, or None."""
        if name not in self._members or self._members[name].file_size > _MAX_LABEL_BYTES:
            return None
        array = self.load(name)
        label = array.item() if array.size == 1 else None
        return label.decode("latin-1") if isinstance(label, bytes) else label

    def verify(self, name: str, view: np.ndarray, team: Team | None = None) -> None:
        """Compare a mapped member with its checksum. A team's processes each read a part."""
        info = self._info(name)
        with reporting_damage(".npz"), self._zip.open(info) as member:
            length, start = parse_header(member).length, self._start_of(info)
            self._file.seek(start)
            before = self._file.read(length)
            self._file.seek(start + length + view.nbytes)
            after = self._file.read(info.file_size - length - view.nbytes)
        parts = (np.frombuffer(part, np.uint8) for part in (before, view.ravel("K"), after))
        if crc32(list(parts), team or Team()) != info.CRC:
            raise FileError(
                f"the .npz data is damaged: {name!r} does not match its CRC; "
                "download or copy the file again"
            )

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

    def _read(self, name: str, count: int) -> list[np.ndarray]:
        info, arrays = self._info(name), []
        with reporting_damage(".npz"), self._zip.open(info) as member:
            for _ in range(count):
                if (start := member.tell()) == info.file_size > 0:
                    raise FileError(f"{name} has lost its labels, as in a copy made by NumPy")
                header = read_header(member, info.file_size)
                check_memory(
                    f"the array {name!r}", header.nbytes, "unzip it, and read its .npy file"
                )
                member.seek(start)
                arrays.append(np.lib.format.read_array(member, allow_pickle=False))
            if member.read(1):  # zipfile compares the checksum only at the end of a member
                raise BadValueError(f"{name} is longer than its header says")
        return arrays

    def _copied(self, name: str, view: np.memmap) -> np.ndarray:
        """Read a member on all threads. A copy from its map would hold it in memory twice."""
        check_memory(f"the array {name!r}", view.nbytes, "unzip it, and read its .npy file")
        copy = np.empty_like(view, subok=False)
        room, descriptor = copy.ravel("K").view(np.uint8), self._file.fileno()

        def read_piece(first: int) -> None:  # A short read would fail the CRC.
            read_into(descriptor, room[first : first + PIECE_BYTES].data, view.offset + first)

        run_all(read_piece, range(0, len(room), PIECE_BYTES))
        return copy

    def _info(self, name: str) -> zipfile.ZipInfo:
        if name not in self._members:
            raise FileError(f"the archive lacks its {name!r} array")
        return self._members[name]

    def _start_of(self, info: zipfile.ZipInfo) -> int:
        self._file.seek(info.header_offset)
        lengths = _LOCAL_HEADER.unpack(self._file.read(_LOCAL_HEADER.size))
        return info.header_offset + _LOCAL_HEADER.size + sum(lengths)


class ArchiveWriter(zipfile.ZipFile):
    """Writes members aligned, and without compression."""

    def __init__(self, file: BinaryIO) -> None:
        # The disk is kept busy from early on, or the last fsync would wait for gigabytes.
        self._syncer = ThreadPoolExecutor(1)
        self._syncs: list[Future[None]] = []
        super().__init__(file, "w")
        self._file = file
        self._places: dict[str, tuple[Header, int]] = {}

    def add(self, name: str, array: Any, report: Callable[[int], Any] = lambda size: None) -> None:
        """Write a member, and `report` the bytes as they go."""
        with self._open_aligned(name) as member:
            if isinstance(array, Annotated):
                write_array(member, array.array, report)
                array = np.frombuffer(array.note, np.uint8)
            write_array(member, array, report)

    @contextmanager
    def member(self, name: str, dtype: Any, shape: Shape) -> Iterator[Callable[[np.ndarray], Any]]:
        """Yield a function that takes the member's items, a contiguous vector at a time."""
        header = Header(shape, "C", np.dtype(dtype), 0)
        with self._open_aligned(name) as member:
            fields = {"descr": header.dtype.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(member, fields)
            self._places[name] = header, self._file.tell()
            yield lambda vector: member.write(vector.view(np.uint8).data)
        self._syncs.append(self._syncer.submit(os.fsync, self._file.fileno()))

    def close(self) -> None:
        self._syncer.shutdown(cancel_futures=True)
        super().close()
        syncs, self._syncs = self._syncs, []  # ZipFile closes again when it is collected.
        for sync in syncs:  # The system reports a failed write only once.
            if not sync.cancelled():
                sync.result()

    def mapped(self, name: str) -> np.ndarray:
        """Map what `member` wrote."""
        self._file.flush()
        header, start = self._places[name]
        return header.view(map_file(self._file.fileno()), start)

    def _open_aligned(self, name: str) -> IO[bytes]:
        info = zipfile.ZipInfo(f"{name}.npy")
        before = _LOCAL_HEADER.size + len(info.filename) + _PADDING.size + _ZIP64_EXTRA_BYTES
        padding = -(self.start_dir + before) % ALIGNMENT
        info.extra = _PADDING.pack(_PADDING_TAG, padding) + bytes(padding)
        return self.open(info, "w", force_zip64=True)


def write_archive(file: BinaryIO, arrays: Mapping[str, Any], report: Callable[[int], Any]) -> None:
    with ArchiveWriter(file) as archive:
        for name, array in arrays.items():
            archive.add(name, array, report)


def write_array(file: Any, array: Any, report: Callable[[int], Any]) -> None:
    # Given a wrapper rather than a file, NumPy writes in pieces, between which Ctrl-C is heard.
    wrapper: Any = CallbackIOWrapper(report, file, "write")
    np.lib.format.write_array(wrapper, np.asarray(array), allow_pickle=False)
