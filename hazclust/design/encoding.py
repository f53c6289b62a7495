"""What a fit remembers of its encoding, and the same encoding applied to new rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hazclust._messages import Notes, listing, rows_at, suggestion
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import NewRows, Timing
from hazclust.design.matrix import build_design
from hazclust.design.new_rows.match_groups import FittedGroups
from hazclust.design.new_rows.new_data import NewData
from hazclust.design.request import column_names
from hazclust.design.rows.eventless_strata import in_dropped_strata, in_inestimable_levels
from hazclust.design.rows.selection import (
    find_missing,
    refuse_infinite,
    union,
    warn_of_missing_as_false,
)
from hazclust.exceptions import DataError
from hazclust.formula.evaluator import Evaluator, Variable
from hazclust.formula.functions.factors import onto_levels
from hazclust.formula.functions.time_varying import timings_of, tvc_in, without_tvc
from hazclust.formula.syntax import Node, call_node, column_node, parse
from hazclust.frames.cells import with_true_zeros
from hazclust.frames.columns import read_column_as
from hazclust.frames.matrices import new_matrix_table
from hazclust.frames.table import DataTable, as_table, given_column
from hazclust.frames.values import Factor, Value, as_numbers, to_factor

# Keys of Encoding.fitted that no call can spell.
DROPPED_STRATA = "strata without events"  # whose rows version 0.2.0 left out of the fit
EVENTLESS_STRATA = "strata without a hazard"  # their "labels", and the "levels" that only they have
TRUE_ZEROS = "reads SAS zero as 0"  # absent in version 0.1.0, whose fits took it for a number


@dataclass(frozen=True)
class Encoding:
    """Plain values only, since they are saved as they are."""

    kinds: dict[str, str]  # source column -> the kind of its values
    fitted: dict[str, Any]  # call, as written -> its centre, knots, breaks or levels
    terms: tuple[tuple[tuple[str, bool], ...], ...]  # expressions, and whether all levels count
    levels: dict[str, tuple[str, ...]]  # expression -> levels, for the factors
    strata: tuple[str, ...]
    offsets: tuple[str, ...]
    group_column: str | None
    matrix_columns: tuple[str, ...] | None  # of exog, in order; None for a formula

    def table_of(self, data: Any) -> DataTable:
        """Wrap new rows, which for a model from arrays may be a matrix without names."""
        columns = self.matrix_columns
        return as_table(data) if columns is None else new_matrix_table(data, columns)

    def evaluator(self, table: DataTable, notes: Notes) -> Evaluator:
        """Return an evaluator that transforms a table's columns as the fit did its own."""
        return Evaluator(table, notes, self.kinds, self.fitted)

    def timings(self, term: Sequence[Node]) -> tuple[Timing, ...]:
        """Return when each repeat of a term's columns acts; (None,) without tvc()."""
        mark = tvc_in(term)
        return timings_of(self.fitted[mark.text] if mark else None)

    def sources(self, *nodes: Node) -> tuple[str, ...]:
        """Name the columns of the data that some expressions read."""
        return tuple(name for name in column_names(nodes) if name in self.kinds)

    @property
    def eventless_strata(self) -> Sequence[str]:
        return self.fitted[EVENTLESS_STRATA]["labels"] if EVENTLESS_STRATA in self.fitted else ()

    def inestimable_levels(self, text: str) -> Sequence[str]:
        """Return the levels of an expression that occurred only in strata without events."""
        return self.fitted.get(EVENTLESS_STRATA, {}).get("levels", {}).get(text, ())


def sum_offsets(offsets: Sequence[Variable], rows: IntArray | slice) -> FloatArray | None:
    """Add the offset terms up, in a new array."""
    if not offsets:
        return None
    total: FloatArray = np.sum([as_numbers(o.value).values[rows] for o in offsets], axis=0)
    return total


def fitted_evaluator(encoding: Encoding, table: DataTable, notes: Notes) -> Evaluator:
    """Return the fit's evaluator for a user's table, whose SAS zeros are read as in the fit."""
    for name in encoding.kinds:
        if TRUE_ZEROS in encoding.fitted and name in table:
            table.add(name, with_true_zeros(table.column(name), name, notes))
    return encoding.evaluator(table, notes)


def encode_rows(
    encoding: Encoding,
    groups: FittedGroups,
    stratum_labels: Sequence[str],
    new: NewData,
    ignores_groups: bool,
    notes: Notes,
) -> NewRows:
    """Encode every row. An incomplete one has zeros for its design, offset and stratum."""
    table = encoding.table_of(new.data)
    evaluator = fitted_evaluator(encoding, table, notes)
    stratum = _strata(encoding, new.strata, evaluator)
    offsets = _offsets(encoding, new.offset, evaluator)
    terms = [
        tuple((without_tvc(parse(text)), all_levels) for text, all_levels in t)
        for t in encoding.terms
    ]
    n_timings = [len(encoding.timings([parse(text) for text, _ in t])) for t in encoding.terms]
    nodes = list(dict.fromkeys(node for term in terms for node, _ in term))
    own = [node for node in nodes if stratum is None or node != stratum.node]
    _require(own, evaluator, "covariates", "")
    covariates = [evaluator.variable(node) for node in own]

    variables = [*covariates, *offsets, *([stratum] if stratum else [])]
    missing_by_cause = find_missing(variables, evaluator, np.ones(len(table), dtype=bool))
    complete = ~union(missing_by_cause, len(table))
    if stratum is not None and DROPPED_STRATA in encoding.fitted:
        complete &= ~in_dropped_strata(stratum.value, encoding.fitted[DROPPED_STRATA], notes)
    refuse_infinite(variables, evaluator, complete)
    warn_of_missing_as_false(evaluator, complete)

    found = {variable.node: variable.value for variable in variables}
    values: dict[Node, Value] = {node: found[node] for node in nodes}
    for node in nodes:
        if node.text in encoding.levels:
            coded = complete
            if stratum is not None and (others := encoding.inestimable_levels(node.text)):
                coded = complete & ~in_inestimable_levels(
                    values[node], others, stratum.value, encoding.eventless_strata
                )
            factor = _as_fitted(values[node], encoding.levels[node.text], coded)
            values[node] = replace(factor, codes=np.maximum(factor.codes, 0))
    design = build_design(terms, n_timings, values, len(table))
    design[~complete] = 0
    if not np.isfinite(design).all():
        where = rows_at(~np.isfinite(design.sum(axis=1)), table.index)
        raise DataError(f"A product of covariates overflows in {where}. Correct those values.")
    total = sum_offsets(offsets, slice(None))
    codes = None if stratum is None else _as_fitted(stratum.value, stratum_labels, complete).codes
    if new.within is not None and not groups.grouping.is_nested:
        raise _refuse_unused("within")
    return NewRows(
        design=design,
        offset=None if total is None else np.where(complete, total, 0.0),
        group=groups.match(table, new, not (new.marginal or ignores_groups), notes),
        stratum=None if codes is None else np.maximum(codes, 0),
        complete=complete,
        index=table.index.copy(),
    )


def level_positions(encoding: Encoding, column: pd.DataFrame) -> IntArray:
    """Place a lone column's values among the levels of the first factor made of it alone."""
    evaluator = encoding.evaluator(as_table(column), Notes())
    for text, levels in encoding.levels.items():
        node = parse(text)
        if set(encoding.sources(node)) == set(column.columns):
            every = [*levels, *encoding.inestimable_levels(text)]
            return onto_levels(to_factor(evaluator.variable(node).value), every).codes
    return np.zeros(len(column), int)


def on_model_levels(factor: Factor, levels: Sequence[str]) -> Factor:
    """Recode the rows of `with_data` to the model's levels, which must be just those that occur."""
    try:
        factor = onto_levels(factor, levels)
    except DataError as error:
        raise DataError(f"{error} Or build the model on a frame that has every level.") from None
    present = set(factor.without_unused().levels)
    if absent := [level for level in levels if level not in present]:
        raise DataError(
            f"{factor.name} has {listing(absent)} in none of the rows that can be used, so the "
            "model's parameters cannot all be estimated. Build a new model for these rows."
        )
    return factor


def _as_fitted(value: Value, levels: Sequence[str], complete: BoolArray) -> Factor:
    labels = to_factor(value)
    codes = np.where(complete, labels.codes, -1)
    return onto_levels(Factor(codes, labels.levels, name=labels.name), levels)


def _require(nodes: Sequence[Node], evaluator: Evaluator, role: str, advice: str) -> None:
    table = evaluator.table
    if absent := [n for n in column_names(nodes) if n in evaluator.kinds and n not in table]:
        raise DataError(
            f"The new data lack {listing(absent, 12)}, which the model needs for its {role}."
            f"{suggestion(absent[0], table.names)} Add the column{advice}."
        )


def _given_variable(
    node: Node, column: pd.Series, keyword: str, kind: str, evaluator: Evaluator
) -> Variable:
    source = f"{keyword}="
    evaluator.columns[source] = read_column_as(column, keyword, kind)
    return Variable(node, evaluator.columns[source], (source,))


def _refuse_unused(keyword: str) -> DataError:
    return DataError(f"{keyword}= was given, but the model was fitted without it. Leave it out.")


def _strata(encoding: Encoding, given: Any, evaluator: Evaluator) -> Variable | None:
    nodes, table = tuple(map(parse, encoding.strata)), evaluator.table
    if not nodes:
        if given is not None:
            raise _refuse_unused("strata")
        return None
    combined = call_node("strata", nodes)

    def read(part: Any) -> pd.Series:
        column = given_column(part, table, "strata")
        if TRUE_ZEROS in encoding.fitted:
            return with_true_zeros(column, "strata", evaluator.notes)
        return column

    if given is not None:
        if isinstance(given, pd.DataFrame):
            parts = [column for _, column in given.items()]
        else:
            parts = list(given) if table.are_columns(given) else [given]
        if len(parts) != len(nodes) or any(node.kind != "name" for node in nodes):
            column = read(parts[0] if len(parts) == 1 else given)
            return _given_variable(combined, column, "strata", "text", evaluator)
        columns = [read(part) for part in parts]
        for node, column in zip(nodes, columns, strict=True):
            table.add(node.value, column)
    _require(nodes, evaluator, "strata", ", or give strata=")
    return evaluator.variable(combined)


def _offsets(encoding: Encoding, given: Any, evaluator: Evaluator) -> list[Variable]:
    if given is None:
        nodes = [parse(text) for text in encoding.offsets]
        _require(nodes, evaluator, "offset", ", or give offset=")
        return [evaluator.variable(node) for node in nodes]
    if not encoding.offsets:
        raise _refuse_unused("offset")
    if isinstance(given, str):
        evaluator.table.require(given)
    column = given_column(given, evaluator.table, "offset")
    return [_given_variable(column_node("offset="), column, "offset", "number", evaluator)]
