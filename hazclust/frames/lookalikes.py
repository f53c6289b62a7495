"""Columns that are not what they seem: numbers as levels, codes as numbers, one label as two."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from hazclust._messages import Notes, counted, listing
from hazclust.frames.columns import factorize
from hazclust.frames.labels import label_of, look_alike_key, parse_number, visible
from hazclust.frames.values import Factor

_MAX_NUMBERED_LEVELS = 10  # deciles are still an ordinary factor
_MAX_CODES = 30
_MISSING_CODE = re.compile(r"\.[a-z]?|#?n/a|na|<na>|nan|null|\?")
_LEADING_ZERO = re.compile(r"0\d+(?:\.\d*)?")
_LONG_CODE = re.compile(r"(\d{2,})(?:\.\d{1,2})?")
# Colour codes, HTML tags, the marks of bold or quoted text, and punctuation at the end.
_STRAY_MARKS = re.compile(
    r"""\x1b\[[\d;]*m|</?[A-Za-z][^<>]{0,40}>|&nbsp;|[*`"']|[.,;:]{1,3}\s{0,9}$"""
)


def warn_of_stray_marks(labels: Sequence[str], name: str, notes: Notes) -> None:
    """Warn of a label such as "female.", which is another label with a mark left on it."""
    marked = [label for label in labels if _STRAY_MARKS.search(label)]
    plain = {look_alike_key(label): label for label in set(labels) - set(marked)} if marked else {}
    pairs = [
        listing([plain[key], label])
        for label in marked
        if (key := look_alike_key(_STRAY_MARKS.sub("", label))) in plain
    ]
    if pairs:
        notes.warn(
            f"{name} has labels that differ only by stray marks: {'; '.join(pairs[:5])}.",
            "They count as different. If they mean the same, give them one spelling.",
        )


def warn_of_alike_ids(ids: Sequence[object], name: str, notes: Notes) -> None:
    """Warn of ids that differ only invisibly. Case and leading zeros may be real differences."""
    texts = [label_of(value) for value in ids if isinstance(value, str | bytes)]
    joined = "".join(texts)
    if visible(joined) == joined:
        return
    if alike := _alike_labels(filter(visible, map(label_of, ids)), visible):
        # The finding is saved with the fit, so the ids go with the advice.
        notes.warn(
            f"{name} has labels that look alike but count as different patients, in "
            f"{counted(len(alike), 'case')}.",
            f"The first is {listing(alike[0])}. If they mean the same, give them one spelling.",
        )


def warn_of_numbers_as_levels(factor: Factor, column: pd.Series, notes: Notes) -> None:
    """Warn of a measurement that was read as categorical, as one value label can cause."""
    name = factor.name
    words = [level for level in factor.levels if parse_number(level) is None]
    n_numbers = len(factor.levels) - len(words)
    # read_stata and read_spss keep the values that have no label as numbers, beside the text.
    is_text = {isinstance(value, str) for value in factorize(column, name)[1]}
    partly_labelled = len(is_text) == 2 and n_numbers >= 2
    mostly_numbers = n_numbers > 3 * len(words) and any(not re.search(r"\d", w) for w in words)
    if n_numbers > _MAX_NUMBERED_LEVELS or partly_labelled or mostly_numbers:
        others = f" (the others: {listing(words, 3)})" if words else ""
        notes.warn(
            f"{name} is categorical, and {n_numbers} of its {len(factor.levels)} levels are "
            f"numbers{others}, so it has a coefficient for each level and not one slope.",
            "If it is a measurement, make it numeric: read a Stata or SPSS file with "
            "convert_categoricals=False, and set the codes for unknown values to missing. "
            f"If the levels are meant, write factor({name}).",
        )


def warn_of_codes_as_numbers(column: pd.Series, name: str, notes: Notes) -> None:
    """Warn of text such as "038.9", which reads as a number but is spelt as a code."""
    if column.dtype.kind not in "OSU":
        return
    texts = (label_of(v).strip() for v in factorize(column, name)[1] if isinstance(v, str | bytes))
    spellings = sorted(set(texts) - {""})
    if any(map(_LEADING_ZERO.fullmatch, spellings)) or _are_long_codes(spellings, len(column)):
        notes.warn(
            f"{name} holds text that looks like codes ({listing(spellings, 4)}), but was read as "
            "numbers and has one slope.",
            f"For categories, write factor({name}); for a measurement, as.numeric({name}).",
        )


def _are_long_codes(spellings: list[str], n_rows: int) -> bool:
    matches = [_LONG_CODE.fullmatch(spelling) for spelling in spellings]
    widths = {len(match[1]) for match in matches if match}
    if len(spellings) < 3 or None in matches or max(widths) < 3:
        return False
    # No program writes the numbers of one column both as 428.0 and as 486.
    if any(s.endswith(".0") for s in spellings) and any("." not in s for s in spellings):
        return True
    if len(spellings) > min(_MAX_CODES, n_rows // 10) or min(widths) < 3:
        return False
    values = np.sort([float(spelling) for spelling in spellings])
    # Codes without their point, such as 486 and 41071, differ in length; so do round doses.
    if len(widths) > 1 and not (values % 5).any():
        return False
    # A few values, with none of the regular steps of years or doses.
    steps = np.diff(values)
    return bool(steps.max() > 3 * steps.min())


def _alike_labels(labels: Iterable[str], key: Callable[[str], object]) -> list[list[str]]:
    """Give each set of two or more labels that have the same key."""
    by_key: dict[object, list[str]] = {}
    for label in labels:
        by_key.setdefault(key(label), []).append(label)
    return [alike for alike in by_key.values() if len(alike) > 1]


def warn_of_suspect_labels(labels: Sequence[str], name: str, notes: Notes) -> None:
    """Warn of labels that look like one another, or like a code for a missing value."""
    if alike := list(map(listing, _alike_labels(labels, look_alike_key))):
        notes.warn(
            f"{name} has labels that look alike but count as different: {'; '.join(alike[:5])}.",
            "If they mean the same, give them one spelling.",
        )
    shown = {label: visible(label).casefold() for label in labels}
    codes = [label for label, text in shown.items() if not text or _MISSING_CODE.fullmatch(text)]
    if codes:
        notes.warn(
            f"{name} has {listing(codes)}, which counts as a label and not as a missing value.",
            "If it means missing, read the file with na_values=.",
        )
