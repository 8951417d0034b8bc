"""What a file of rows offers to its reader."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.labels import Meaning
from ..._base.types import Floats
from ..errors import FileError

LISTED_COLUMNS = 40


class Batch(NamedTuple):
    columns: Mapping[str, Any]  # Arrow arrays
    place: Callable[[int], str]  # of a row in the file, such as "line 7"

    def error(self, row: int, cause: str) -> FileError:
        return FileError(f"in {self.place(row)}, {cause}")


class Table(ABC):
    format: str
    names: list[str]
    rows: int | None = None

    @abstractmethod
    def batches(self, names: list[str]) -> Iterator[Batch]:
        """Yield these columns, in batches that other threads may work on."""

    @abstractmethod
    def cleaned(self, name: str, labels: Any) -> Any:
        """Take a batch's distinct labels, and put null for those that stand for a missing one."""

    @abstractmethod
    def numbers(self, name: str, batch: Batch) -> Floats:
        """Return a column's values, with NaN for a missing one."""

    def typed(self, name: str, labels: Any) -> np.ndarray:
        """Convert all of a column's distinct labels."""
        return labels.to_numpy(zero_copy_only=False)

    def is_ordered(self, name: str) -> bool:
        """Whether its labels come in an order of their own."""
        return False

    @abstractmethod
    def meaning(self, name: str) -> Meaning:
        """Say what the labels stand for that `typed` has converted."""

    def doubtful_label(self, name: str) -> str | None:
        """Return a label that may stand for a missing one, as only the whole column can show."""
        return None

    def is_missing_mark(self, name: str, labels: Any) -> bool:
        """Decide that from all of a column's distinct labels."""
        return False

    def labels_in(self, name: str, column: Any) -> Any:
        """Return a batch's column in a type whose values can be labels."""
        return column

    def as_written(self, column: Any) -> Any:
        """Return a batch's column in a type that another table can hold."""
        return column.dictionary_decode() if hasattr(column, "dictionary") else column


def listed(names: Sequence[Any]) -> str:
    more = len(names) - LISTED_COLUMNS
    return ", ".join(map(repr, names[:LISTED_COLUMNS])) + f" and {more:,} more" * (more > 0)


def needs_columns(names: Sequence[str]) -> str:
    example = ",".join([name for name in names if name][:3])
    return (
        f"to take it as a table of labels, name a column for each mode, as in --columns {example} "
        f"(columns=[...]); its columns are {listed(names)}"
    )
