"""Dates and times in a column: reading them from text, and cutting them to a part."""

import re
from datetime import datetime
from typing import Any

import numpy as np

from ..._base.feedback import warn
from ..._tensors.columns import arrow_codes, import_arrow
from ..errors import FileError

CUTS = ("day", "hour", "weekday")

_FORMATS = (
    *(order.replace(" ", mark) for order in ("%Y %m %d", "%d %m %Y", "%m %d %Y") for mark in "-/."),
    *("%d/%m/%y", "%m/%d/%y", "%y/%m/%d", "%d-%b-%Y", "%d-%b-%y"),
    *("%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%Y%m%d"),
)
_DAYS_IN_NANOSECONDS = 106_700  # from 1970, that int64 holds
_LIKE_A_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}")
_MOMENT = (
    r"(?s)^(?P<date>.*?)(?:(?:^|T|,? +)(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d(?:\.\d{1,9})?))? ?(?P<half>(?i:[ap]m))?"
    r" ?(?:(?P<utc>Z|UTC|GMT)|(?P<sign>[+-])(?P<hours_ahead>\d\d):?(?P<minutes_ahead>\d\d)?)?)?$"
)


def cut(name: str, times: Any, part: str, zone: str | None = None) -> Any:
    """Cut Arrow times, or text, by the clock as it is written: to hours, or else to dates.

    Text stays text, since only the whole column shows whether the day or the month comes first.
    """
    arrow, kind = import_arrow(), times.type
    if arrow.types.is_timestamp(kind):
        times = times.cast(arrow.timestamp(kind.unit, zone)) if zone and kind.tz else times
        local = arrow.compute.local_timestamp(times)
        return arrow.compute.hour(local) if part == "hour" else local.cast(arrow.date32())
    if arrow.types.is_time(kind) and part == "hour":
        return arrow.compute.hour(times)
    if arrow.types.is_date(kind) and part != "hour":
        return times
    if str(kind) not in ("string", "large_string", "null") and not arrow.types.is_integer(kind):
        raise FileError(f"column {name!r} holds {kind}, which has no {part}")
    parts = arrow.compute.extract_regex(times.cast(arrow.string()), _MOMENT)
    if part != "hour":
        return arrow.compute.struct_field(parts, "date")
    has_no_clock = arrow.compute.equal(arrow.compute.struct_field(parts, "hour"), "")
    if len(bare := times.filter(has_no_clock)):
        raise FileError(
            f"column {name!r} holds {bare[0].as_py()!r}, which has no time of day in a known form, "
            "such as 17:05, 5:05 PM or 17:05+01:00"
        )
    return arrow.array(_hours(parts), mask=times.is_null().to_numpy(zero_copy_only=False))


def finish_cut(name: str, found: Any, part: str) -> np.ndarray:
    """Turn what `cut` returned into hours, days, or weekdays counted from Monday."""
    values = found.to_numpy(zero_copy_only=False)
    if values.dtype == object:
        texts = values.tolist()
        if isinstance(values := _days(name, texts), str):
            raise FileError(f"column {name!r} has no {part}, as {values}")
    if part == "hour":
        return values
    days = values.astype("M8[D]")
    return days if part == "day" else (days - np.datetime64("1970-01-05")).astype(int) % 7


def as_times(name: str, texts: Any) -> tuple[np.ndarray | None, str | None]:
    """Read Arrow text as dates or times, or return None. If they have a zone, they are in UTC.

    Also return that zone: the offset that all share, or else "UTC".
    """
    compute = import_arrow().compute
    first = compute.extract_regex(texts[:1], _MOMENT).field("date")[0].as_py()
    if first.isdigit() or not (
        _LIKE_A_DATE.fullmatch(first) or any(_parsed([first], each) for each in _FORMATS)
    ):
        return None, None
    parts = compute.extract_regex(texts, _MOMENT)
    places, found = arrow_codes(name, parts.field("date"))
    if isinstance(days := _days(name, found.to_pylist()), str):
        if all(map(_LIKE_A_DATE.fullmatch, found.to_pylist())):
            warn(f"the labels of {name!r} were kept as text, as {days}")
        return None, None
    if not compute.any(compute.not_equal(parts.field("hour"), "")).as_py():
        return days[places], None
    ahead = 60 * _numbers(parts, "hours_ahead") + _numbers(parts, "minutes_ahead")
    ahead[compute.equal(parts.field("sign"), "-").to_numpy(zero_copy_only=False)] *= -1
    minutes = (60 * _hours(parts) + _numbers(parts, "minute") - ahead).astype("m8[m]")
    nanoseconds = np.rint(1e9 * _numbers(parts, "second", float)).astype("m8[ns]")
    unit = next(
        unit
        for unit in ("s", "us", "ns")
        if (nanoseconds.astype(f"m8[{unit}]") == nanoseconds).all()
    )
    if unit == "ns" and np.abs(days.astype(int)).max() > _DAYS_IN_NANOSECONDS:
        warn(f"the labels of {name!r} were kept as text, as they span too many nanoseconds")
        return None, None
    zone = None
    if any(compute.any(compute.not_equal(parts.field(key), "")).as_py() for key in ("utc", "sign")):
        offset = f"{'+-'[int(ahead[0] < 0)]}{abs(ahead[0]) // 60:02}:{abs(ahead[0]) % 60:02}"
        zone = offset if ahead[0] and (ahead == ahead[0]).all() else "UTC"
    return days[places] + minutes + nanoseconds.astype(f"m8[{unit}]"), zone


def _days(name: str, texts: list[str]) -> Any:
    """Read all in one format, or return why none serves. Refuse them if two formats disagree."""
    readings = [_parsed(texts, format) for format in _FORMATS]
    whole = [days for days in readings if len(days) == len(texts)]
    if not whole:
        read = max(map(len, readings))
        return f"{texts[read]!r} is not a date" + f" in the form of {texts[0]!r}" * (read > 0)
    for text, *days in zip(texts, *whole, strict=True):
        if len(set(days)) > 1:
            meanings = " or ".join(sorted({day.date().isoformat() for day in days}))
            raise FileError(
                f"the dates in {name!r} are ambiguous: {text!r} could be {meanings}; "
                "write them as YYYY-MM-DD"
            )
    return np.array(whole[0], "M8[D]")


def _parsed(texts: list[str], format: str) -> list[datetime]:
    """Read as many as have this format."""
    days = []
    for text in texts:
        if format == "%Y%m%d" and len(text) != 8:
            break
        try:
            days.append(datetime.strptime(text, format))
        except ValueError:
            break
    return days


def _hours(parts: Any) -> np.ndarray:
    half = import_arrow().compute.ascii_lower(parts.field("half").fill_null(""))
    hours, halves = _numbers(parts, "hour"), half.to_numpy(zero_copy_only=False)
    return np.where(halves == "", hours, hours % 12 + 12 * (halves == "pm"))


def _numbers(parts: Any, field: str, dtype: type = int) -> np.ndarray:
    """Return a field of the parsed text, with 0 where it is absent."""
    arrow = import_arrow()
    digits = arrow.compute.ascii_lpad(parts.field(field).fill_null(""), 1, "0")
    return digits.cast(arrow.float64()).to_numpy().astype(dtype)
