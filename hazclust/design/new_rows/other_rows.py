"""Other rows, read and coded as a model's own were."""

from dataclasses import replace
from typing import Any

from hazclust._messages import listing, show, suggestion
from hazclust.cohort import Cohort
from hazclust.design.assembly import assemble
from hazclust.design.encoding import DROPPED_STRATA, EVENTLESS_STRATA
from hazclust.design.request import DataOptions, ModelRequest
from hazclust.design.schema import Schema, StoredDataOptions
from hazclust.exceptions import DataError, HazClustError
from hazclust.formula.syntax import parse
from hazclust.formula.terms import OutcomeNodes, RightSide
from hazclust.frames.table import DataTable, as_table


def read_like(schema: Schema, data: Any, has_frailty: bool) -> tuple[Cohort, Schema]:
    """Read a frame with the keywords, levels, centres and knots of a model's own rows."""
    stored, encoding, table = _stored_options(schema), schema.encoding, as_table(data)
    entry, exit, status = (parse(text) if text else None for text in stored.outcome)
    assert exit is not None
    outcome = OutcomeNodes(schema.outcome, entry, exit, status)
    right = RightSide(
        tuple(tuple(parse(text) for text, _ in term) for term in encoding.terms),
        tuple(map(parse, encoding.strata)),
        tuple(map(parse, encoding.offsets)),
        encoding.group_column,
        outer=schema.outer_column,
    )
    names = [*encoding.kinds, *filter(None, [right.group, right.outer]), *stored.columns.values()]
    if schema.formula is None:
        names += [node.value for node in outcome.given]
    _require(names, table)
    options = DataOptions(
        subset=stored.subset, zero_times=stored.zero_times, missing=stored.missing
    )
    request = ModelRequest(
        table, outcome, right, options, stored.columns, has_frailty, schema.formula
    )
    cohort, own = assemble(request, schema)
    of_rows = DROPPED_STRATA, EVENTLESS_STRATA
    fitted = {key: value for key, value in encoding.fitted.items() if key not in of_rows}
    if own.encoding.eventless_strata:
        fitted[EVENTLESS_STRATA] = own.encoding.fitted[EVENTLESS_STRATA]
    return cohort, replace(
        schema,
        encoding=replace(encoding, fitted=fitted),
        stratum_labels=own.stratum_labels,
        group_labels=own.group_labels,
        nesting=own.nesting,
        event_definition=own.event_definition,
        n_dropped=own.n_dropped,
        notes=own.notes,
    )


def _stored_options(schema: Schema) -> StoredDataOptions:
    if schema.data_options is None:
        raise HazClustError(
            "This model was saved by hazclust 0.1.0, which did not keep subset, zero_times or "
            "missing, so with_data() cannot follow them. Build the model again from its data."
        )
    if schema.data_options.has_listed_subset:
        raise HazClustError(
            "The model's subset was a mask or index labels, which belong to its own rows. For "
            'with_data(), build it with a condition, such as subset="age >= 65", or from a frame '
            "that holds only those rows."
        )
    return schema.data_options


def _require(names: list[str], table: DataTable) -> None:
    absent = [name for name in dict.fromkeys(names) if name not in table]
    # Values without a column of their own go by their keyword, as in (groups).
    if unnamed := [name for name in absent if name.startswith("(")]:
        keyword = unnamed[0].strip("()").split()[0]
        raise DataError(
            f"The model was given {keyword} as values, which belong to its own rows. Build it "
            f"with a column's name there, or give the frame a column {show(unnamed[0])}."
        )
    if absent:
        raise DataError(
            f"The frame lacks {listing(absent, 12)}, which the model uses."
            f"{suggestion(absent[0], table.names)} Add the column."
        )
