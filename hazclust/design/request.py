"""What the user asked for, by formula or by arrays, with the keywords merged in."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from hazclust._messages import Notes, show
from hazclust._typing import BoolArray, IntArray
from hazclust.design.rows.outcome import ZeroTimes
from hazclust.exceptions import FormulaError, HazClustError
from hazclust.formula.grouping import TWO_LEVELS
from hazclust.formula.syntax import Node, column_node, parse
from hazclust.formula.terms import OutcomeNodes, RightSide, special_arguments
from hazclust.frames.table import DataTable, align, as_table, is_frame

UNNAMED_GROUPS = "(groups)"
UNNAMED_OUTER = "(within)"
UNNAMED_ID = "(id)"


@dataclass(frozen=True, eq=False, kw_only=True)
class DataOptions:
    """The keywords of a model that say how to read its data, as the user gave them."""

    groups: Any = None
    within: Any = None
    strata: Any = None
    offset: Any = None
    id: Any = None
    weights: Any = None
    freq_weights: Any = None
    subset: Any = None
    zero_times: ZeroTimes = "half"
    missing: str = "drop"
    context: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        rule = self.zero_times
        is_time = isinstance(rule, Real) and not isinstance(rule, bool) and 0 < float(rule) < np.inf
        if not is_time and not (isinstance(rule, str) and rule in ("half", "drop", "raise")):
            raise HazClustError(
                'zero_times must be "half", "drop", "raise" or a positive number; got '
                f"{show(rule)}."
            )
        if not isinstance(self.missing, str) or self.missing not in ("drop", "raise"):
            raise HazClustError(f'missing must be "drop" or "raise"; got {show(self.missing)}.')


class Repeats(NamedTuple):
    """The rows of a table that frequency weights have repeated."""

    source: IntArray  # the user's row of which each is a copy; rising
    name: str
    has_no_count: BoolArray

    @property
    def number(self) -> IntArray:
        """Each row's place among the repeats of its source, from 0."""
        return np.arange(len(self.source)) - np.searchsorted(self.source, self.source)


@dataclass(frozen=True)
class ModelRequest:
    """A model as expressions over the columns of a table."""

    table: DataTable
    outcome: OutcomeNodes
    right: RightSide
    options: DataOptions  # its columns and vectors are already in `table`, `right` and `columns`
    columns: dict[str, str]  # "id", "weights" or "freq_weights" -> its column
    has_frailty: bool
    formula: str | None = None
    matrix_columns: tuple[str, ...] | None = None
    matrix_terms: dict[str, list[str]] = field(default_factory=dict)  # of a patsy design
    notes: Notes = field(default_factory=Notes)
    repeats: Repeats | None = None  # once the table is repeated by freq_weights


def column_names(nodes: Iterable[Node]) -> list[str]:
    """List the names in some expressions, each once."""
    return list(dict.fromkeys(n.value for node in nodes for n in node.walk() if n.kind == "name"))


def same_values(first: pd.Series, second: pd.Series) -> bool:
    """Compare two columns by position, whatever their dtypes."""

    def equal(rows: slice) -> bool:
        left, right = (c.iloc[rows].reset_index(drop=True) for c in (first, second))
        return bool(left.equals(right) or left.astype(object).equals(right.astype(object)))

    return equal(slice(20)) and equal(slice(None))


def _is_vector(given: Any) -> bool:
    return bool(is_list_like(given) or hasattr(given, "to_numpy"))


def read_keywords(table: DataTable, options: DataOptions) -> tuple[RightSide, dict[str, str]]:
    """Return the keywords as special terms, and the columns of the id and the weights.

    What was given as values is added to the table.
    """
    group = _label_column(options.groups, table, "groups", TWO_LEVELS)
    if_several = "There can be two levels at most; give one."
    outer = _label_column(options.within, table, "within", if_several)
    strata = _expressions(options.strata, table, "strata")
    offsets = _expressions(options.offset, table, "offset")
    if options.weights is not None and options.freq_weights is not None:
        raise FormulaError(
            "Give weights= or freq_weights=, not both. To use both, repeat the rows yourself, as "
            'in data.loc[data.index.repeat(data["count"])], and give weights=.'
        )
    if_several = "Join them into one that tells all patients apart."
    columns = {"id": _label_column(options.id, table, "id", if_several)}
    for keyword, given in (("weights", options.weights), ("freq_weights", options.freq_weights)):
        if given is not None and not (isinstance(given, str) or _is_vector(given)):
            raise FormulaError(f"{keyword} must be a column name or have a value for each row.")
        columns[keyword] = _label_column(given, table, keyword, "Give one.")
    named = {keyword: name for keyword, name in columns.items() if name is not None}
    return RightSide((), strata, offsets, group, outer=outer), named


def _label_column(given: Any, table: DataTable, keyword: str, if_several: str) -> str | None:
    if given is None:
        return None
    if table.are_columns(given) or is_frame(given):
        names = list(given) if table.are_columns(given) else as_table(given).names
        if len(names) > 1:
            raise FormulaError(f"{keyword} has {len(names)} columns. {if_several}")
        given = given[names[0]] if is_frame(given) else names[0]
    name = _add(given, table, keyword) if _is_vector(given) else str(given)
    table.require(name)
    return name


def _expressions(given: Any, table: DataTable, keyword: str) -> tuple[Node, ...]:
    if given is None:
        return ()
    if table.are_columns(given):
        return tuple(map(column_node, dict.fromkeys(given)))
    if keyword == "strata" and isinstance(given, pd.DataFrame):
        columns = enumerate((column for _, column in given.items()), 1)
        return tuple(column_node(_add(c, table, f"strata {j}")) for j, c in columns)
    if _is_vector(given):
        return (column_node(_add(given, table, keyword)),)
    if str(given) in table:
        return (column_node(str(given)),)
    if not isinstance(given, str):
        raise FormulaError(f"{keyword} must be a column name or have a value for each row.")
    if set(given).isdisjoint("()+-*/:^<>=`$["):
        table.require(given)
    node = parse(given)
    if keyword == "strata" and node.kind == "chain" and node.tags[0] in ("+", "*", ":"):
        raise FormulaError('For strata of several columns, give a list: strata=["a", "b"].')
    return special_arguments(node) if node.is_call(keyword) else (node,)


def _add(values: Any, table: DataTable, keyword: str) -> str:
    """Find a name for a vector, which is also where new rows will be searched for it.

    A computed Series keeps the name of its source: log(data.x) is called x. So a name is
    trusted only if the table agrees with it or, for labels, has no such column.
    """
    column = align(values, table.index, keyword)
    name = column.name if isinstance(column.name, str) else ""
    if name in table:
        if name in table.names and same_values(table.column(name), column):
            return name
        name = ""
    if not name or keyword in ("offset", "weights", "freq_weights"):
        name = f"({keyword})"
    table.add(name, column)
    return name


def merge(written: RightSide, keywords: RightSide) -> RightSide:
    """Join the special terms of a formula with the keywords, refusing two that disagree."""
    group, outer = written.group, written.outer
    if written.in_either_order and (keywords.group == outer or keywords.outer == group):
        group, outer = outer, group
    if group and keywords.group and group != keywords.group:
        raise FormulaError(
            f"The formula groups by {group} and groups= by {keywords.group}, which makes two "
            f"grouping levels. {TWO_LEVELS}"
        )
    if outer and keywords.outer and outer != keywords.outer:
        raise FormulaError(
            f"The formula's outer level is {outer}, and within= names {keywords.outer}. There can "
            "be two levels at most; name the outer one once."
        )
    group, outer = group or keywords.group, outer or keywords.outer
    if outer and group in (None, outer):
        raise FormulaError(f"within= needs other groups that lie within it. {TWO_LEVELS}")
    if written.strata and keywords.strata and set(written.strata) != set(keywords.strata):
        raise FormulaError(
            "The formula and strata= name different strata. Give them once: strata(a, b)."
        )
    if written.offsets and keywords.offsets:
        raise FormulaError("There is an offset in the formula and in offset=. Give it once.")
    strata, offsets = written.strata or keywords.strata, written.offsets or keywords.offsets
    return replace(written, group=group, outer=outer, strata=strata, offsets=offsets)
