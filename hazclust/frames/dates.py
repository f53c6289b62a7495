"""Dates as text: ISO dates are read, and other spellings are recognised but never guessed at."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from hazclust._messages import listing, show
from hazclust._typing import FloatArray

MICROSECONDS_PER_DAY = 86_400e6
_ISO = re.compile(
    r"(\d{4})-(\d\d?)-(\d\d?)"
    r"(?:[ T](\d\d?:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|UTC|[-+](?:[01]\d|2[0-3])(?::?[0-5]\d)?)?)?"
)
_TIME_OF_DAY = re.compile(r"[ T:]\s*\d\d?:\d\d.*")
_EPOCH = datetime(1970, 1, 1).toordinal()
_SAMPLE = 300  # labels on which each format is tried
_FORMATS = [
    *(
        sign.join(f"%{code}" for code in order)
        for order in ("dmY", "mdY", "Ymd", "dmy", "mdy", "ymd")
        for sign in "/.-"
    ),
    *(sign.join(("%d", "%b", year)) for sign in (" ", "-", "/", "") for year in ("%Y", "%y")),
    *("%b %d, %Y", "%b %d %Y", "%d. %b %Y"),
]


def parse_iso(labels: Sequence[str]) -> tuple[FloatArray, FloatArray | None] | None:
    """Read labels as ISO dates, if all are, and their times all have a zone or all lack one.

    Return the days since 1970 on the clock as written, and any offsets of that clock from UTC.
    """
    spellings, offsets, has_zone = [], [], set()
    for label in labels:
        if not (match := _ISO.fullmatch(label.strip())):
            return None
        year, month, day, time, zone = match.groups()
        hour, _, rest = (time or "00:00").partition(":")
        spellings.append(f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{rest}")
        offsets.append(_utc_offset(zone))
        has_zone |= {bool(zone)} if time else set()
    if len(has_zone) > 1:
        return None
    try:
        clock = np.array(spellings, dtype="datetime64[us]").astype(np.int64) / MICROSECONDS_PER_DAY
    except ValueError:
        return None
    return clock, np.array(offsets) if True in has_zone else None


def _utc_offset(zone: str | None) -> float:
    if not zone or zone[0] not in "+-":
        return 0.0
    minutes = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
    return minutes / (1_440 if zone[0] == "+" else -1_440)


def parse_day(text: str, pattern: str) -> float:
    """Read one date. Only a time of day may follow, or %y would take 20 from 2019, as in R."""
    for spelling in dict.fromkeys((text.strip(), _TIME_OF_DAY.sub("", text.strip()))):
        for form in dict.fromkeys((pattern, pattern.replace("%b", "%B"))):
            with suppress(ValueError, OverflowError):
                timestamp = datetime.strptime(spelling, form)
                # As in R, %z moves the time to UTC before its day is taken.
                in_utc = timestamp.astimezone(UTC) if timestamp.tzinfo else timestamp
                return in_utc.toordinal() - _EPOCH
    return np.nan


def advice_on_dates(labels: Sequence[str], name: str) -> str | None:
    """Say which format= reads labels that are mostly dates in a spelling other than ISO's."""
    sample = [*labels[:: len(labels) // _SAMPLE + 1]]
    # strptime is slow, so only the formats that fit a few labels are tried on the rest.
    few = sample[:: len(sample) // 9 + 1]
    formats = [form for form in _FORMATS if len(_unread(few, form)) < len(few)]
    unread = {form: _unread(sample, form) for form in formats}
    if not unread or 2 * len(set.intersection(*map(set, unread.values()))) >= len(sample):
        return None
    fewest = min(map(len, unread.values()))
    best = [form for form in formats if len(unread[form]) == fewest]
    rest = unread[best[0]]
    example = next(label for label in sample if label not in rest)
    month = "%B" if re.search("[A-Za-z]{4}", example) else "%b"
    calls = " or ".join(f'as.Date({name}, format="{form.replace("%b", month)}")' for form in best)
    text = f"{name} holds dates as text, such as {show(example)}. "
    if len(best) > 1:
        text += f"They can be read in more than one order, so say which is meant: {calls}."
    else:
        text += f"Read them with {calls}."
    if rest:
        text += f" First correct those that are spelt otherwise, such as {listing(rest, 3)}."
    if _TIME_OF_DAY.search(example):
        return f"{text} To keep the time of day, use pandas.to_datetime instead."
    return f"{text} pandas.to_datetime takes the same format."


def _unread(labels: Sequence[str], pattern: str) -> list[str]:
    return [label for label in labels if np.isnan(parse_day(label, pattern))]
