"""Rules about text: how values are spelt as labels, and which labels are numbers or alike."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np

from hazclust._typing import FloatArray

LOGICAL_LEVELS = ("False", "True")
_TRUTH = {"false": 0.0, "true": 1.0, "0": 0.0, "1": 1.0}
_FORMATTED_NUMBER = re.compile(r"[-+−($€£\s]*[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?[-)%$€£\s]*")
_STARTS_WITH_NUMBER = re.compile(r"[-+−<>=≤≥~$€£\s]*[.,]?\d")
# Spaces, and the fillers and variation selectors that Unicode counts as letters or marks.
_BLANK_SIGNS = re.compile(r"[\s\u034f\u115f\u1160\u2800\u3164\ufe00-\ufe0f\uffa0]")
_MAX_CODES = 12  # a scale such as 1, 2, 3a, 3b, 4 has no more
_MAX_BANDS = 30  # bands such as 0-4, 5-9, ... are no more
_SAMPLE = 5_000  # labels that are enough to judge a column by


def label_of(value: object) -> str:
    """Spell a value so that 3, 3.0 and "3" agree."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, float | np.floating | Decimal):
        number = float(value)
        if math.isfinite(number) and abs(number) < 1e20 and value == int(value):
            return str(int(value))
        return f"{number:.15g}"
    return str(value)


def parse_numbers(labels: Sequence[str]) -> FloatArray | None:
    """Read labels as numbers, if all of them are."""
    try:
        numbers = np.fromiter(map(float, labels), float, len(labels))
    except ValueError:
        return None
    # Python would read the label 1_2 as twelve.
    return None if "_" in "".join(labels) else numbers


def parse_logicals(labels: Sequence[str]) -> FloatArray | None:
    """Read labels as 0 and 1, if all of them are spellings of false and true."""
    try:
        return np.array([_TRUTH[label.strip().casefold()] for label in labels])
    except KeyError:
        return None


def parse_number(label: str) -> float | None:
    """Read one label as a number, if it is one."""
    try:
        return None if "_" in label else float(label)
    except ValueError:
        return None


def match_labels(labels: Iterable[str], known: Sequence[str]) -> list[int]:
    """Find each label in ``known``, else the one label there of the same value, else -1."""
    exact = {label: position for position, label in enumerate(known)}
    labels = list(labels)
    by_value: dict[object, int] = {}
    if any(label not in exact for label in labels):
        for position, label in enumerate(known):
            key = _value_key(label)
            by_value[key] = -1 if key in by_value else position
    return [
        exact[label] if label in exact else by_value.get(_value_key(label), -1) for label in labels
    ]


def unmatched_labels(labels: Sequence[str], known: Sequence[str]) -> list[str]:
    """Give the labels that `match_labels` does not find."""
    return [label for label, at in zip(labels, match_labels(labels, known), strict=True) if at < 0]


def _value_key(label: str) -> object:
    number = parse_number(label)
    if number is not None and abs(number) < 2**53:
        return number
    return _TRUTH.get(label.casefold(), label)


def is_malformed_numbers(labels: Sequence[str], *, declared: bool) -> bool:
    """Say whether labels are a measurement with some unreadable values, not categories."""
    if parse_numbers(labels) is not None:
        return False
    labels = labels[:: len(labels) // _SAMPLE + 1]
    n_numeric = sum(bool(_STARTS_WITH_NUMBER.match(label)) for label in labels)
    if len(labels) > _MAX_BANDS and 2 * n_numeric > len(labels):
        return True
    if declared:
        return False
    words = [label for label in labels if parse_number(label) is None]
    if any(_FORMATTED_NUMBER.fullmatch(word) for word in words):
        return True
    if len(words) == len(labels):
        return False
    return len(labels) > _MAX_CODES or not all(re.search(r"\d", word) for word in words)


def visible(label: str) -> str:
    """Remove spaces, control characters and other invisible characters."""
    if label.isascii() and label.isprintable():
        return label.replace(" ", "")
    shown = _BLANK_SIGNS.sub("", label)
    return "".join(c for c in shown if unicodedata.category(c) not in ("Cc", "Cf"))


def _folded(label: str) -> str:
    if not label.isascii():
        letters = unicodedata.normalize("NFKD", label)
        label = "".join(c for c in letters if unicodedata.category(c) != "Mn")
    return visible(label).casefold()


def look_alike_key(label: str) -> object:
    """Reduce a label to what remains without case, spaces, accents and leading zeros."""
    folded = _folded(label)
    return folded if folded[:1].isalpha() else _value_key(folded)


def first_in_dictionary(labels: Sequence[str]) -> str:
    """Find the label that R would sort first in most locales: signs, digits, then letters."""
    return min(labels, key=lambda label: [(c.isalnum(), c) for c in _folded(label)])
