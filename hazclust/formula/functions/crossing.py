"""strata() and interaction(): several factors as one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np
import pandas as pd

from hazclust._limits import MAX_LEVELS, MAX_STRATA, check_level_count
from hazclust._messages import shorten
from hazclust.formula.functions.calls import Call, Function
from hazclust.formula.level_order import sortings_of, with_sortings
from hazclust.formula.syntax import Node
from hazclust.frames.values import Factor, Value


def _separator(call: Call) -> str:
    given = call.arguments.get("sep", Node("string", "."))
    # Blank text is otherwise a missing value.
    return given.value if given.kind == "string" else call.text("sep")


def _crossed(call: Call) -> Value:
    values = call.all_values()
    if not all(value.per_row for value in values):
        call.fail("it takes columns, without quotes")
    parts = [call.evaluator.as_factor(value) for value in values]
    is_strata = call.node.value == "strata"
    keeps_empty = not is_strata and not call.flag("drop")
    if len(parts) == 1:
        return replace(parts[0].without_unused() if call.flag("drop") else parts[0], kind="factor")
    # The first factor varies slowest in R's strata and fastest in its interaction.
    step, separator = 1 if is_strata or call.flag("lex.order") else -1, _separator(call)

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


CROSSING_FUNCTIONS = {
    "strata": Function(_crossed, ("...",)),
    "interaction": Function(_crossed, ("...", "drop", "sep", "lex.order")),
}
