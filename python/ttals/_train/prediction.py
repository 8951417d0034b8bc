"""A train's value for each row of a table, which gives a label in each mode."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.feedback import warn
from .._base.labels import as_labels, label_texts
from .._base.refusals import BadValueError
from .._base.scalars import nan_like
from .._base.types import Values
from .._io.labelled.batches import listed
from .._io.labelled.rows import Mode, cut_column
from .._tensors.columns import MISSING, CodedColumn, as_mapping, coded_column, take_columns
from .selection import NEW

if TYPE_CHECKING:
    from .train import TensorTrain

BATCH_ROWS = 1 << 18


class Predictor:
    """Serves one table, which may come in batches, and counts the rows that get no value."""

    def __init__(self, train: "TensorTrain", is_text: bool = False) -> None:
        self._train, self._is_text = train, is_text
        self.rows = self.unmatched = 0
        self._by_mode: Counter[str] = Counter()
        self._example = ""

    def modes(self, present: Sequence[Any]) -> list[Mode]:
        """Find each mode's column: by its name or its number, or the times that it was cut from."""
        labelling, modes = self._train._labelling, []
        for at, name in enumerate(labelling.dimensions(len(self._train.shape))):
            column, _, cut = (labelling.meaning_of(at).cut_from or "").rpartition(":")
            keys = [key for key in present if str(key) == name] or [
                key for key in present if key == at
            ]
            if cut and column in present and (column == name or not keys):
                modes.append(Mode(name, column, cut, labelling.meaning_of(at).cut_zone))
            elif len(keys) == 1:
                modes.append(Mode(name, keys[0]))
            else:
                problem = "several columns" if keys else "no column"
                raise BadValueError(
                    f"the table has {problem} for the train's mode {name!r}; "
                    f"its columns are {listed(present)}"
                )
        return modes

    def values(self, columns: Sequence[CodedColumn]) -> Values:
        """Take a column for each mode. Logarithms are undone."""
        train, lookups = self._train, []
        for axis, (codes, labels, _, meaning) in zip(train._axes, columns, strict=True):
            indices = axis.indices_of(labels := as_labels(labels), meaning, self._is_text)
            lookups.append(np.append(indices, NEW))  # MISSING takes the last.
            if (count := np.count_nonzero(is_new := lookups[-1][codes] == NEW)) > 0:
                self._by_mode[axis.title] += int(count)
                code = codes[is_new.argmax()]
                example = (
                    "an empty cell" if code == MISSING else repr(label_texts(labels[[code]])[0])
                )
                self._example = self._example or example
        values = np.full(len(columns[0].codes), nan_like(train))
        for start in range(0, len(values), BATCH_ROWS):
            rows = slice(start, start + BATCH_ROWS)
            found = np.array(
                [lookup[each.codes[rows]] for lookup, each in zip(lookups, columns, strict=True)]
            )
            is_matched = (found != NEW).all(axis=0)
            values[rows][is_matched] = train.entries(found.compress(is_matched, axis=1).T)
            self.unmatched += len(is_matched) - int(np.count_nonzero(is_matched))
        self.rows += len(values)
        return np.expm1(values, out=values) if train.log1p else values

    def warn_of_new_labels(self) -> None:
        if self.unmatched:
            counts = ", ".join(f"{count:,} in {title}" for title, count in self._by_mode.items())
            warn(
                f"{self.unmatched:,} of {self.rows:,} rows get NaN, as a label is new to the train "
                f"or is missing ({counts}; for example {self._example}); fold_in fits new labels"
            )


def predict(train: "TensorTrain", table: Any) -> Values:
    predictor, table = Predictor(train), as_mapping(table)
    modes = predictor.modes(list(table.keys()))
    columns = take_columns(table, [mode.column for mode in modes])
    values = predictor.values(
        [
            cut_column(mode, columns[mode.column])
            if mode.cut
            else coded_column(mode.column, columns[mode.column])
            for mode in modes
        ]
    )
    predictor.warn_of_new_labels()
    return values
