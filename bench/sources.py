"""Naming a tensor on the command line."""

import re
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import ttals
from generated import noisy_train, scattered, skewed
from ttals._base.types import Shape

HELP = (
    "a file, frostt:NAME, indian-pines, skewed:IxJxK:NONZEROS, scattered:IxJxK:NONZEROS or "
    "train:IxJxK; then, after commas, any of log1p, signed (map 0..255 to [-1, 1]), "
    "a new shape IxJxK, and array=NAME"
)
QUICK_SPARSE = "skewed:40x30x300x12:20000"
QUICK_DENSE = "train:30x20x12x10"
PAPER_TAKES_LOGS = ("frostt:enron", "frostt:nell-2")


@dataclass(frozen=True)
class Source:
    origin: str
    log1p: bool = False
    signed: bool = False
    shape: Shape | None = None
    array: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Source":
        origin, *marks = text.split(",")
        is_named = re.match("(frostt|skewed|scattered|train):|indian-pines$", origin)
        if not is_named and not Path(origin).exists():
            raise ArgumentTypeError(f"there is no file {origin}")
        fields: dict[str, Any] = {"log1p": origin in PAPER_TAKES_LOGS}
        for mark in marks:
            if mark in ("log1p", "signed"):
                fields[mark] = True
            elif mark.startswith("array="):
                fields["array"] = mark.removeprefix("array=")
            elif re.fullmatch(r"\d+(x\d+)+", mark):
                fields["shape"] = parse_shape(mark)
            else:
                raise ArgumentTypeError(f"{mark!r} is not log1p, signed, IxJxK or array=NAME")
        return cls(origin, **fields)

    @property
    def name(self) -> str:
        stem = Path(self.origin).name.partition(".")[0]
        return stem + ", log1p" * self.log1p + ", in [-1, 1]" * self.signed

    def load(self, comm: Any = None) -> Any:
        """With `comm`, this MPI process's part of a file."""
        tensor = self._read(comm)
        if isinstance(tensor, ttals.SparseTensor):
            if self.signed or self.shape:
                raise ValueError(f"{self.origin} is sparse, but signed and a shape are for arrays")
            return tensor.map(np.log1p) if self.log1p else tensor
        tensor = tensor.reshape(self.shape) if self.shape else tensor
        tensor = np.log1p(tensor, dtype=np.float64) if self.log1p else tensor
        return tensor / 127.5 - 1 if self.signed else tensor

    def _read(self, comm: Any) -> Any:
        match self.origin.split(":"):
            case ["frostt", name]:
                return ttals.datasets.frostt(name)
            case ["skewed", shape, nonzeros]:
                return skewed(parse_shape(shape), int(float(nonzeros)))
            case ["scattered", shape, nonzeros]:
                return scattered(parse_shape(shape), int(float(nonzeros)))
            case ["train", shape]:
                return noisy_train(parse_shape(shape), rank=8, seed=0)
            case ["indian-pines"]:
                from tensorly.datasets import load_indian_pines

                return np.ascontiguousarray(load_indian_pines().tensor)
        return ttals.read(self.origin, array=self.array, comm=comm)


def parse_shape(text: str) -> Shape:
    return tuple(map(int, text.split("x")))


def shape_text(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))


def add_sources(parser: ArgumentParser) -> None:
    parser.add_argument("tensors", nargs="*", type=Source.parse, metavar="TENSOR", help=HELP)


def chosen_sources(options: Any, *defaults: str, quick: str = QUICK_SPARSE) -> list[Source]:
    """Those given, or else the defaults, or with --quick a generated one."""
    sources = options.tensors or list(map(Source.parse, [quick] if options.quick else defaults))
    if not sources:
        raise SystemExit("name at least one tensor, or pass --quick")
    return sources
