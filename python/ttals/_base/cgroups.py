"""The limits of Linux's control groups, as containers and Slurm set them."""

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

PROC = Path("/proc/self")


class Quota(NamedTuple):
    cores: float  # whose whole time it equals
    group: int


def memory_limits() -> dict[int, int]:
    """Return the bytes allowed to each group around this process. A group's key is its inode."""
    return {
        folder.stat().st_ino: size
        for folder in _groups("memory")
        for size in _numbers_in(folder, "memory.max", "memory.limit_in_bytes")
    }


def cpu_quota() -> Quota | None:
    """Return the strictest quota of the groups around this process, if any has one."""
    quotas = (
        Quota(pair[0] / pair[1], folder.stat().st_ino)
        for folder in _groups("cpu")
        if len(pair := _numbers_in(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")) == 2
    )
    return min(quotas, default=None)


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and of those above it, in versions 1 and 2."""
    own = {}  # the group's path, by the type of its file system
    for line in _text_of(PROC / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _text_of(PROC / "mountinfo").splitlines():
        mount, _, system = (part.split(" ") for part in line.partition(" - "))
        if system[0] in own and (system[0] == "cgroup2" or controller in system[-1].split(",")):
            # A container mounts only its own part of the tree.
            root, top, group = _unescaped(mount[3]), _unescaped(mount[4]), own[system[0]]
            if group.is_relative_to(root):
                inner = group.relative_to(root)
                yield from (Path(top, folder) for folder in (inner, *inner.parents))


def _numbers_in(folder: Path, *names: str) -> list[int]:
    """Read positive numbers. No limit is written as "max" or -1."""
    words = " ".join(_text_of(folder / name) for name in names).split()
    return [int(word) for word in words if word.isdigit() and int(word) > 0]


def _text_of(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)
