"""The functions of the formula language that make and change factors."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np
import pandas as pd

from hazclust._limits import MAX_LEVELS, MAX_STRATA, check_level_count
from hazclust._messages import counted, listing, shorten, show
from hazclust._typing import FloatArray
from hazclust.exceptions import DataError
from hazclust.formula.functions.calls import Call, Function
from hazclust.formula.level_order import sortings_of, with_first, with_sortings
from hazclust.formula.syntax import Node, match_arguments
from hazclust.frames.labels import match_labels, parse_number, unmatched_labels
from hazclust.frames.values import Factor, Numbers, Value, as_numbers, make_factor, recode

_TREATMENT = ("Treatment", "contr.treatment", "treatment")


def onto_levels(x: Factor, levels: Sequence[str]) -> Factor:
    """Recode new rows to the levels of the fit, refusing any other."""
    positions = match_labels(x.levels, levels)
    codes = recode(x.codes, positions)
    if (unseen := (codes < 0) & ~x.missing).any():
        labels = [x.levels[code] for code in np.unique(x.codes[unseen])]
        raise DataError(
            f"{x.name} has {listing(labels)} in {counted(int(unseen.sum()))}, a level never seen "
            f"in the fit, whose levels are {listing(levels, 12)}. Recode or remove those rows."
        )
    return replace(x, codes=codes, levels=tuple(levels))


def _fitted_levels(call: Call, x: Factor) -> Factor:
    """Fix the levels, for a result that depends on their positions."""
    check_level_count(len(x.levels), x.name)
    call.use_positions(x)
    return onto_levels(x, call.remember(lambda: list(x.levels)))


def _on_listed_levels(call: Call, x: Factor, levels: list[str]) -> Factor:
    """Make missing the labels that the fit met and the user did not list."""

    def unlisted() -> list[str]:
        check_level_count(len(x.levels), x.name)
        return unmatched_labels(x.levels, levels)

    return onto_levels(x, [*levels, *call.remember(unlisted)]).with_levels(levels)


def _factor(call: Call) -> Factor:
    x = call.factor()
    if "levels" in call:
        levels = call.texts("levels")
        if len(set(levels)) < len(levels):
            call.fail("a level is listed twice")
        x = with_sortings(_on_listed_levels(call, x, levels), ())
    elif "labels" in call:
        x = _fitted_levels(call, x.without_unused())
    elif not call.node.is_call("as.factor", "as.ordered"):
        x = x.without_unused()
    if "labels" in call:
        labels = call.texts("labels")
        if len(labels) == 1 < len(x.levels):  # R numbers a lone label
            labels = [f"{labels[0]}{place}" for place in range(1, len(x.levels) + 1)]
        if len(labels) != len(x.levels):
            call.fail(f"it has {counted(len(labels), 'label')} for the levels {listing(x.levels)}")
        x = make_factor(x.codes, labels, "ordered" if x.kind == "ordered" else "factor")
    ordered = call.flag("ordered", x.kind == "ordered" or call.node.value.endswith("ordered"))
    return replace(x, kind="ordered" if ordered else "factor")


def _with_reference(call: Call, x: Factor, name: str, *, number_is_position: bool) -> Factor:
    if not call.evaluator.fitting:
        return x  # new rows are matched to the fitted levels by label
    label = call.text(name)
    position = match_labels([label], x.levels)[0]
    if number_is_position and call.value(name).kind == "number":
        call.use_positions(x)
        by_label, position = position, call.integer(name, -(2**53)) - 1
        if not 0 <= position < len(x.levels):
            call.fail(
                f"as in R, a number is a position from 1 to {len(x.levels)}; put a label in "
                f"quotes, as in {name}={show(label)}"
            )
        if by_label not in (-1, position):
            call.evaluator.notes.warn(
                f"In {shorten(call.node.text)}, {label} is a position, as in R, so the reference "
                f"level is {show(x.levels[position])}.",
                f"For the level {label}, write {name}={show(label)}.",
            )
    if position < 0:
        call.fail(f"{show(label)} is not one of the levels {listing(x.levels, 12)}")
    return with_first(x, x.levels[position])


def _relevel(call: Call) -> Value:
    x = replace(call.factor(), kind="factor")
    return _with_reference(call, x, "ref", number_is_position=True)


def _categorical(call: Call) -> Value:
    """C(), as patsy, formulaic and R have it, with treatment contrasts only."""
    x = _factor(call)
    contrast = call.arguments.get("contr")
    if contrast is not None:
        if contrast.kind not in ("name", "call") or contrast.value not in _TREATMENT:
            call.fail('only treatment contrasts are supported, as in C(x, Treatment("a"))')
        if contrast.kind == "call":
            given = match_arguments(contrast, ("reference", "*", "base"))
            if contrast.value != "Treatment" and any(n.kind != "string" for n in given.values()):
                call.fail('name the reference level in quotes, as in C(x, Treatment("a"))')
            call.arguments.update(given)
    if "reference" in call:
        return _with_reference(call, x, "reference", number_is_position=False)
    return _with_reference(call, x, "base", number_is_position=True) if "base" in call else x


def _gives_positions(call: Call, x: Factor) -> bool:
    """As in R, a factor gives its positions; but ifelse() passes on labels, numbers included."""
    if not call.evaluator.fitting:
        return call.node.text in call.evaluator.fitted
    source = call.arguments["x"]
    while source.is_call("I"):
        source = source.children[0]
    if source.is_call("ifelse", "where") and _are_mostly_numbers(x.without_unused().levels):
        return False
    return x.kind != "text"


def _are_mostly_numbers(levels: Sequence[str]) -> bool:
    return 2 * sum(parse_number(level) is not None for level in levels) >= len(levels)


def _warn_of_positions(call: Call, x: Factor) -> None:
    spelt = [parse_number(level) for level in x.levels]
    if not _are_mostly_numbers(x.levels) or spelt == list(range(1, len(spelt) + 1)):
        return
    words = [level for level, number in zip(x.levels, spelt, strict=True) if number is None]
    first = f"recode {listing(words)} as numbers or as missing, and " if words else ""
    call.evaluator.notes.warn(
        f"As in R, {shorten(call.node.text)} numbers the levels {listing(x.levels)} "
        "as 1, 2, and so on.",
        f"For their own values, {first}write as.numeric(as.character(x)).",
    )


def _as_numeric(call: Call) -> Value:
    x = call.value()
    if isinstance(x, Factor) and _gives_positions(call, x):
        x = _fitted_levels(call, call.evaluator.marked_if_sorted(x))
        values = x.spread(np.arange(1.0, len(x.levels) + 1))
        if call.evaluator.fitting:
            _warn_of_positions(call, x)
    else:
        values = as_numbers(x).values
    whole = call.node.value == "as.integer"
    return Numbers(np.trunc(values) if whole else values, per_row=x.per_row)


def _breaks(call: Call, x: Numbers) -> list[float]:
    breaks = np.sort(call.numbers("breaks"))
    if len(breaks) == 1:
        count = call.integer("breaks", 2)
        check_level_count(count, shorten(call.node.text))
        low, high = call.learn(call.measurement(), "divides the range", lambda v: v[[0, -1]])
        breaks = np.linspace(low, high, count + 1)
        breaks[[0, -1]] = low - (high - low) / 1000, high + (high - low) / 1000
    check_level_count(len(breaks) - 1, shorten(call.node.text))
    if not (breaks[1:] > breaks[:-1]).all():
        call.fail(f"its breaks for {x.name} are not all different: {listing(breaks)}")
    return list(map(float, breaks))


def _interval_labels(breaks: FloatArray, digits: int, right: bool, closed: bool) -> list[str]:
    for precision in range(min(digits, 17), 18):
        ends = [f"{end + 0.0:.{precision}g}".replace("inf", "Inf") for end in breaks]
        if len(set(ends)) == len(ends):
            break
    last = len(ends) - 2
    return [
        f"{'(' if right and not (closed and i == 0) else '['}{ends[i]},{ends[i + 1]}"
        f"{']' if right or (closed and i == last) else ')'}"
        for i in range(last + 1)
    ]


def _cut(call: Call) -> Value:
    """cut(): a measurement as a factor of intervals."""
    x = as_numbers(call.column())
    if x.kind == "date":
        call.fail("it does not cut dates; compute the period as a column first")
    breaks = np.array(call.remember(lambda: _breaks(call, x)))
    right, closed = call.flag("right", True), call.flag("include.lowest")
    count = len(breaks) - 1
    codes = np.searchsorted(breaks, x.values, side="left" if right else "right") - 1
    if closed:
        codes[x.values == breaks[0 if right else -1]] = 0 if right else count - 1
    codes[(codes >= count) | x.missing] = -1
    if "labels" not in call:
        labels = _interval_labels(breaks, call.integer("dig.lab", 1, 3), right, closed)
    elif call.value("labels").kind == "logical" and call.texts("labels") == ["False"]:
        return Numbers(np.where(codes < 0, np.nan, codes + 1))
    elif len(labels := call.texts("labels")) != count:
        call.fail(f"it has {counted(len(labels), 'label')} for {counted(count, 'interval')}")
    return make_factor(codes, labels, "ordered" if call.flag("ordered.result") else "factor")


def _crossed(call: Call) -> Value:
    """strata() and interaction(): several factors as one."""
    values = call.all_values()
    if not all(value.per_row for value in values):
        call.fail("it takes columns, without quotes")
    parts = [call.evaluator.as_factor(value) for value in values]
    is_strata = call.node.value == "strata"
    keeps_empty = not is_strata and not call.flag("drop")
    if len(parts) == 1:
        return replace(parts[0].without_unused() if call.flag("drop") else parts[0], kind="factor")
    # The first factor varies slowest in R's strata and fastest in its interaction.
    step = 1 if is_strata or call.flag("lex.order") else -1
    sep = call.arguments.get("sep", Node("string", "."))
    separator = sep.value if sep.kind == "string" else call.text("sep")  # blank is not missing here

    def label(levels: Sequence[str]) -> str:
        if not is_strata:
            return separator.join(levels)
        return ", ".join(f"{part.name}={level}" for part, level in zip(parts, levels, strict=True))

    present = ~np.any([part.missing for part in parts], axis=0)
    cells = np.zeros(int(present.sum()), dtype=np.intp)
    for part in parts[::step]:
        cells = pd.factorize(cells * len(part.levels) + part.codes[present], sort=True)[0]
    examples = np.flatnonzero(present)[np.unique(cells, return_index=True)[1]]
    most = MAX_STRATA if is_strata else MAX_LEVELS
    check_level_count(len(examples), shorten(call.node.text), most)
    labels = [label([part.levels[part.codes[row]] for part in parts]) for row in examples]
    if len(set(labels)) < len(labels):
        call.fail("two combinations would have the same label; rename the levels")
    codes = np.full(len(present), -1)
    codes[present] = cells
    crossed = Factor(codes, tuple(labels))
    if keeps_empty and prod(len(part.levels) for part in parts) <= MAX_LEVELS:
        # R counts the combinations that never occur among the positions.
        every = product(*(part.levels for part in parts[::step]))
        crossed = crossed.with_levels(list(dict.fromkeys(label(cell[::step]) for cell in every)))
    return with_sortings(crossed, sortings_of(*parts))


FACTOR_FUNCTIONS = {
    **dict.fromkeys(("as.factor", "as.ordered", "droplevels"), Function(_factor)),
    **dict.fromkeys(("as.numeric", "as.double", "as.integer"), Function(_as_numeric)),
    "factor": Function(_factor, ("x", "levels", "labels", "*", "ordered")),
    "ordered": Function(_factor, ("x", "levels", "labels")),
    "relevel": Function(_relevel, ("x", "ref")),
    "C": Function(_categorical, ("x", "contr", "*", "levels", "base")),
    "cut": Function(
        _cut, ("x", "breaks", "labels", "include.lowest", "right", "dig.lab", "ordered.result")
    ),
    "strata": Function(_crossed, ("...",)),
    "interaction": Function(_crossed, ("...", "drop", "sep", "lex.order")),
}
