"""A labelling as JSON, which is how files and pickles hold it. See docs/formats.md."""

import base64
import json
import math
import zlib
from dataclasses import fields, replace
from typing import Any

import numpy as np

from .labelling import Field, Labelled, Labelling
from .labels import Meaning, as_labels
from .memory import TooLargeError, check_memory
from .pickling import Reduced
from .refusals import BadValueError
from .types import Shape

_PLAIN = {"variable": str, "attributes": dict, "is_completed": bool, "is_masked": bool}
_PLAIN |= {"is_weighted": bool}


class LabelledInPickles(Labelled):
    """Pickles hold the labelling as JSON, and so name no private class."""

    def _with_labels(self, reduced: Reduced) -> Reduced:
        return (*reduced, to_json(self._labelling)) if self._labelling else reduced

    def __setstate__(self, state: str) -> None:
        self._labelling = from_json(state, self.shape)


def to_json(labelling: Labelling) -> str:
    labels, meanings, mask = labelling.labels, labelling.meanings, labelling.never_known
    optional = {
        **{key: getattr(labelling, key) for key in _PLAIN},
        "meanings": meanings and list(map(_meaning_record, meanings)),
        "coordinates": {name: _field_record(each) for name, each in labelling.coordinates.items()},
        "noise": list(map(_field_record, labelling.noise)),
        "never_known": mask and _field_record(mask),
    }
    record = {
        "names": labelling.names,
        "labels": labels and [None if each is None else _listed(each) for each in labels],
        "log1p": labelling.log1p,
    }
    return json.dumps(record | {key: value for key, value in optional.items() if value})


def from_json(text: str | bytes, shape: Shape) -> Labelling:
    try:
        record = json.loads(text)
        labels = [each and _unlisted(**each) for each in record["labels"] or ()]
        meanings = map(_meaning, record.get("meanings", ()))
        found = replace(
            Labelling.of(record["names"] or (), labels, meanings),
            coordinates={
                name: _field(it, shape) for name, it in record.get("coordinates", {}).items()
            },
            log1p=bool(record["log1p"]),
            noise=tuple(_field(each, shape) for each in record.get("noise", ())),
            never_known=_field(record["never_known"], shape) if "never_known" in record else None,
            **{key: kind(record[key]) for key, kind in _PLAIN.items() if key in record},
        )
    except TooLargeError:
        raise
    except (
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
        OverflowError,
        RecursionError,
        zlib.error,
    ) as error:
        raise BadValueError(f"its labels are damaged ({error!r})") from None
    if not found.suits(shape):
        raise BadValueError(f"its labels do not suit the shape {shape}")
    return found


def _meaning_record(meaning: Meaning | None) -> dict[str, Any]:
    return {key: value for key, value in vars(meaning or Meaning()).items() if value}


def _meaning(record: dict[str, Any]) -> Meaning:
    return Meaning(**{it.name: record[it.name] for it in fields(Meaning) if it.name in record})


def _field_record(field: Field) -> dict[str, Any]:
    """Numbers are compressed, and a mask takes at most a bit for each cell."""
    values = field.values.ravel()
    record = {"modes": field.modes, "meaning": _meaning_record(field.meaning)}
    if values.dtype == object:
        return record | _listed(values)
    packed = zlib.compress((np.packbits(values) if values.dtype == bool else values).tobytes())
    return record | {"dtype": values.dtype.str, "bytes": base64.b64encode(packed).decode()}


def _field(record: dict[str, Any], shape: Shape) -> Field:
    modes, dtype = tuple(record["modes"]), _label_type(record["dtype"])
    count = math.prod(sizes := [shape[mode] for mode in modes])
    check_memory("the coordinates", count * dtype.itemsize, "use a larger machine")
    if "values" in record:
        values = as_labels(_unlisted(record["dtype"], record["values"]))
    else:
        packed = base64.b64decode(record["bytes"])
        data = zlib.decompressobj().decompress(packed, count * dtype.itemsize)
        values = np.frombuffer(data, np.uint8 if dtype.kind == "b" else dtype)
        values = np.unpackbits(values)[:count].view(bool) if dtype.kind == "b" else values
    return Field(modes, values.reshape(sizes), _meaning(record["meaning"]))


def _listed(labels: np.ndarray) -> dict[str, Any]:
    values = labels.view(np.int64) if labels.dtype.kind in "Mm" else labels
    return {"dtype": labels.dtype.str, "values": values.tolist()}


def _unlisted(dtype: str, values: list[Any]) -> np.ndarray:
    return np.fromiter(values, _label_type(dtype), len(values))


def _label_type(name: str) -> np.dtype:
    if (dtype := np.dtype(name)).kind not in "biufMmO":
        raise BadValueError(f"no labels have the type {name}")
    return dtype
