"""The change in the linear predictor between two settings of some variables."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hazclust._messages import Notes, listing, show, suggestion
from hazclust._typing import BoolArray, FloatArray
from hazclust.design.encoding import level_positions
from hazclust.design.fitted_terms import FittedTerm, Member, fitted_terms
from hazclust.design.matrix import build_design
from hazclust.design.schema import Schema
from hazclust.exceptions import HazClustError
from hazclust.formula.evaluator import Evaluator
from hazclust.formula.functions.factors import onto_levels
from hazclust.formula.syntax import Node, parse
from hazclust.frames.labels import parse_numbers
from hazclust.frames.table import as_table
from hazclust.frames.values import Numbers, Value, as_numbers, to_factor

MOST_DEFAULT_VALUES = 10


def check_variables(schema: Schema, names: Iterable[Any]) -> None:
    """Refuse a name that is no column of the model."""
    known = list(schema.variable_names)
    for name in names:
        if not (isinstance(name, str) and name in known):
            raise HazClustError(
                f"{show(name)} is not a column that the model uses.{suggestion(str(name), known)} "
                f"It uses {listing(known, 12) or 'none'}."
            )


def terms_with(schema: Schema, names: Collection[str]) -> list[FittedTerm]:
    """Return the terms that read any of these columns."""
    return [term for term in fitted_terms(schema) if not set(names).isdisjoint(term.sources)]


def differences(
    schema: Schema, first: pd.DataFrame, second: pd.DataFrame, changed: Collection[str]
) -> tuple[FloatArray, FloatArray]:
    """Return first less second, in the design and in the offset, for each row.

    Terms without a changed variable cancel, so they are not evaluated and need no values.
    """
    encoding, terms, n_rows = schema.encoding, terms_with(schema, changed), len(first)

    def involved(texts: Sequence[str]) -> list[Node]:
        return [n for n in map(parse, texts) if not set(changed).isdisjoint(encoding.sources(n))]

    strata, offsets = involved(encoding.strata), involved(encoding.offsets)
    nodes = [member.node for term in terms for member in term.members]
    _refuse_unset(schema, encoding.sources(*nodes, *strata, *offsets), first.columns, changed)

    notes = Notes()
    with notes.delivered():
        both = pd.concat([first, second], ignore_index=True)
        evaluator = encoding.evaluator(as_table(both), notes)
        for node in strata:
            codes = to_factor(_value(node, evaluator, both)).codes
            if (codes[:n_rows] != codes[n_rows:]).any():
                raise HazClustError(
                    f"The strata of {node.label} have their own baselines, so there is no hazard "
                    "ratio between them. Compare them with standardized_survival()."
                )
        values = {node: _value(node, evaluator, both) for node in nodes}
        for node in values:
            if node.text in encoding.levels:
                values[node] = onto_levels(to_factor(values[node]), encoding.levels[node.text])
        coded = [tuple((m.node, m.has_all_levels) for m in term.members) for term in terms]
        design = np.zeros((len(both), len(schema.names)))
        design[:, [column for term in terms for column in term.columns]] = build_design(
            coded, [len(term.timings) for term in terms], values, len(both)
        )
        offset = np.zeros(len(both))
        for node in offsets:
            offset += as_numbers(_value(node, evaluator, both)).values
    return design[:n_rows] - design[n_rows:], offset[:n_rows] - offset[n_rows:]


def _value(node: Node, evaluator: Evaluator, settings: pd.DataFrame) -> Value:
    variable = evaluator.variable(node)
    value = variable.value
    absent: Any = value.missing
    if isinstance(value, Numbers):
        absent = ~np.isfinite(value.values).reshape(len(absent), -1).all(axis=1)
    if absent.any():
        where = ", ".join(f"{n} = {show(settings[n][absent.argmax()])}" for n in variable.sources)
        raise HazClustError(f"{node.label} has no value at {where}. Choose another value.")
    return value


def _refuse_unset(
    schema: Schema, needed: Sequence[str], given: Collection[str], changed: Collection[str]
) -> None:
    if unset := [name for name in needed if name not in given]:
        example = ", ".join(f"{show(name)}: ..." for name in unset)
        raise HazClustError(
            f"The effect of {listing(changed, quote=False)} depends on "
            f"{listing(unset, quote=False)}. Say where to take it, with at={{{example}}}."
        )
    # Of a matrix we know only the names, and age:sex[T.M] cannot stay as it is when age moves.
    for name in changed if schema.encoding.matrix_columns is not None else ():
        pattern = re.compile(rf"(?<![\w.]){re.escape(name)}(?![\w.])")
        if made := [c for c in schema.variable_names if c not in given and pattern.search(c)]:
            raise HazClustError(
                f"The columns {listing(made)} of exog seem to be made from {name}. Give their "
                "values on both sides of contrast() too, or fit the model with from_formula()."
            )


def _value_in(schema: Schema, member: Member, variables: pd.DataFrame) -> Value:
    return schema.encoding.evaluator(as_table(variables), Notes()).variable(member.node).value


def at_reference(schema: Schema, member: Member, variables: pd.DataFrame) -> BoolArray:
    """Mark the rows in which a factor has its reference level."""
    return onto_levels(to_factor(_value_in(schema, member, variables)), member.levels).codes == 0


def is_binary(schema: Schema, member: Member, variables: pd.DataFrame) -> bool:
    """Tell a number that takes the values 0 and 1 alone."""
    # A level or a product that patsy made is not compared with all the other rows.
    is_made = schema.encoding.matrix_columns is not None and re.search(r"[\[:]", member.node.label)
    if member.levels or member.is_basis or is_made:
        return False
    value = _value_in(schema, member, variables)
    if not isinstance(value, Numbers) or value.kind != "number":
        return False
    is_one = value.values == 1
    return bool((is_one | (value.values == 0)).all() and 0 < is_one.sum() < len(is_one))


def is_discrete(schema: Schema, column: pd.Series) -> bool:
    """Tell a variable whose values can all be listed."""
    return column.name in schema.categorical_variables or column.nunique() <= MOST_DEFAULT_VALUES


def values_in(schema: Schema, column: pd.Series) -> list[Any]:
    """Return the values that occur, in the order of the factor's levels where it is one."""
    values = column.dropna().drop_duplicates().sort_values().tolist()
    positions = level_positions(schema.encoding, pd.DataFrame({column.name: values}))
    return [values[i] for i in np.argsort(positions, kind="stable")]


def values_from_levels(schema: Schema, name: str) -> list[Any] | None:
    """Return a variable's values without the rows, if the labels of a factor spell them."""
    encoding = schema.encoding
    if encoding.kinds[name] == "logical":
        return [False, True]
    for text, levels in encoding.levels.items():
        if name not in schema.categorical_variables or encoding.sources(parse(text)) != (name,):
            continue
        numbers = parse_numbers(levels) if encoding.kinds[name] == "number" else None
        values = list(levels) if numbers is None else numbers.tolist()
        try:
            positions = level_positions(encoding, pd.DataFrame({name: values}))
        except HazClustError:  # the formula gave the levels other labels
            return None
        return values if positions.tolist() == list(range(len(values))) else None
    return None
