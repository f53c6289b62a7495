"""The two ways in: a formula with a frame, and arrays. Both end in the same checks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from pandas.api.types import is_list_like

from hazclust._arguments import Unstated
from hazclust._limits import check_design_size
from hazclust._messages import Notes, counted, listing, shorten
from hazclust.cohort import Cohort
from hazclust.design.assembly import assemble
from hazclust.design.request import (
    DataOptions,
    ModelRequest,
    column_names,
    merge,
    read_keywords,
    same_values,
)
from hazclust.design.schema import Schema
from hazclust.exceptions import DataError, FormulaError
from hazclust.families import frailty_named
from hazclust.formula.context import check_context, check_frame_names, refuse_name_in_both
from hazclust.formula.grouping import GroupTerm, group_terms
from hazclust.formula.syntax import Node, column_node, parse
from hazclust.formula.terms import OutcomeNodes, RightSide, expand, is_dot, parse_formula
from hazclust.frames.matrices import is_intercept, matrix_table, numbered, own_terms
from hazclust.frames.table import DataTable, align, as_series, as_table, mask_of_expression, unwrap

DEFAULT_FRAILTY: str = Unstated("gamma")


def read_with_frailties(
    formula: str, data: Any, frailties: Sequence[str | None], options: DataOptions
) -> tuple[Cohort, Schema, list[str]]:
    """Read a formula on a frame, and name the frailties to fit.

    ``frailties`` lists what ``frailty=`` holds, whose default must be `DEFAULT_FRAILTY`.
    """
    notes = Notes()
    terms = group_terms(parse_formula(formula)[1], notes)
    distributions = list(dict.fromkeys(frailty_named(name).name for name in frailties))
    stated = not all(isinstance(name, Unstated) for name in frailties)
    source = "frailty="
    for term in terms:
        if term.distribution is None:
            continue
        distribution = frailty_named(term.distribution).name
        if stated and distributions != [distribution]:
            raise FormulaError(
                f'{shorten(term.node.text)} asks for the frailty "{distribution}", and {source} '
                f"for {listing(distributions)}. Name the distribution once; "
                f"frailty({term.column}) leaves it to frailty=."
            )
        distributions, stated, source = [distribution], True, shorten(term.node.text)
    for term in terms:
        _compare_with_r(term, stated, notes)
    cohort, schema = read_formula(formula, data, options, distributions != ["none"], notes)
    return cohort, schema, distributions


def _compare_with_r(term: GroupTerm, stated: bool, notes: Notes) -> None:
    """Say so where the same term fits another model in R."""
    text = shorten(term.node.text)
    if term.node.is_call("cluster") and not stated:
        notes.warn(
            f"{text} gives the groups a gamma frailty, as in frailtyEM; in coxph it means robust "
            "standard errors and no frailty.",
            'For those, give frailty="none", which then makes cov_type="robust" the default. To '
            'keep the frailty without this warning, give frailty="gamma".',
        )
    elif term.node.kind == "chain" and not stated:
        notes.note(
            f"The frailty of ({text}) is gamma, where coxme's is lognormal. For that, give "
            'frailty="lognormal".'
        )


def read_formula(
    formula: str, data: Any, options: DataOptions, has_frailty: bool, notes: Notes
) -> tuple[Cohort, Schema]:
    """Read an R-style survival formula on a frame."""
    outcome, tree = parse_formula(formula)
    table = as_table(data)
    subset = mask_of_expression(options.subset, data)
    keywords, roles = read_keywords(table, options)
    context = check_context(options.context)
    nodes = [*outcome.given, tree, *keywords.strata, *keywords.offsets]
    nodes += [parse(subset)] if isinstance(subset, str) else []
    check_frame_names(nodes, data, context, notes)
    for node in tree.walk():
        if node.kind == "name" and not node.frame and node.value in context and node.value in table:
            refuse_name_in_both(node.value)
    dot: list[str] = []
    if any(map(is_dot, tree.walk())):
        # Any two names will do to find the special terms, whose columns `.` leaves out.
        dot = _other_columns(table, outcome, merge(expand(tree, ["\0", "\1"]), keywords), roles)
    right = merge(expand(tree, dot), keywords)
    for node in right.removed:
        if node.kind == "name":
            table.require(node.value)
    options = replace(options, subset=subset, context=context)
    return assemble(
        ModelRequest(table, outcome, right, options, roles, has_frailty, str(formula), notes=notes)
    )


def _other_columns(
    table: DataTable, outcome: OutcomeNodes, right: RightSide, roles: Mapping[str, str]
) -> list[str]:
    taken = {*filter(None, (right.group, right.outer)), *roles.values()}
    taken.update(column_names([*outcome.given, *right.strata, *right.offsets]))
    others = [name for name in table.names if name not in taken]
    # Groups, ids or weights given as a list or an array may still be one of the columns.
    vectors = [table.column(name) for name in taken.difference(table.names) if name in table]
    return [name for name in others if not any(same_values(table.column(name), v) for v in vectors)]


def read_arrays(
    endog: Any, exog: Any, options: DataOptions, has_frailty: bool
) -> tuple[Cohort, Schema]:
    """Read an outcome matrix, a matrix of covariates and the groups.

    Inputs of pandas are aligned on the index of the first of them, and the others are taken
    in that order.
    """
    times, exog = outcome_columns(endog), _keeping_index(exog)
    inputs = [*(column for _, column in times), unwrap(exog), options.groups, options.strata]
    inputs += [options.offset, options.id, options.weights, options.freq_weights, options.within]
    labelled = [item for item in inputs if isinstance(item, pd.Series | pd.DataFrame)]
    n_rows = len(times[0][1])
    index = labelled[0].index if labelled else pd.RangeIndex(n_rows)
    if not isinstance(inputs[0], pd.Series | pd.DataFrame) and not all(
        item.index.equals(index) for item in labelled
    ):
        raise DataError(
            "The pandas inputs have different indexes, and endog has none to align them on. "
            "Give all the same index, or pass .to_numpy() to pair the rows by position."
        )
    covariates = _covariate_columns(exog, index)
    table = DataTable(index, covariates, covariates)
    (keywords, roles), notes = read_keywords(table, options), Notes()
    for role, name in roles.items():
        if name in covariates:
            covariates = {other: column for other, column in covariates.items() if other != name}
            notes.note(f"The column {name} of exog is the {role}, and so is not a covariate.")
    terms = {
        term: columns
        for term, columns in own_terms(exog).items()
        if not any(columns == [name] for name in roles.values())
    }
    nodes: list[Node | None] = [None] * (3 - len(times))
    for name, column in times:
        while name in table:
            name = f"({name})"
        table.add(name, align(column, index, "endog"))
        nodes.append(column_node(name))
    label = f"Surv({', '.join(name for name, _ in times)})"
    entry, exit, status = nodes
    assert exit is not None
    right = merge(RightSide(tuple((column_node(name),) for name in covariates)), keywords)
    outcome = OutcomeNodes(label, entry, exit, status)
    options = replace(options, context=check_context(options.context))
    request = ModelRequest(table, outcome, right, options, roles, has_frailty, notes=notes)
    return assemble(replace(request, matrix_columns=tuple(covariates), matrix_terms=terms))


def _keeping_index(matrix: Any) -> Any:
    """Turn a dict of Series into a frame, so that it is aligned like one."""
    if isinstance(matrix, Mapping) and any(isinstance(v, pd.Series) for v in matrix.values()):
        return as_table(matrix).to_frame()
    return matrix


def _columns(matrix: Any, what: str, table: DataTable, names: list[str]) -> list[Any]:
    """Give the columns as Series if the user's matrix had an index, else as bare arrays."""
    has_index = isinstance(unwrap(matrix), pd.Series | pd.DataFrame)
    columns = [as_series(table.column(name), what) for name in names]
    return [column.set_axis(table.index) if has_index else column.array for column in columns]


def outcome_columns(endog: Any) -> list[tuple[str, Any]]:
    """Return the names and values of the two or three columns of ``endog``."""
    endog = _keeping_index(endog)
    is_short_list = isinstance(endog, list | tuple) and len(endog) in (2, 3)
    if is_short_list and all(is_list_like(part) and len(part) > 3 for part in endog):
        columns, names = list(endog), [getattr(part, "name", None) for part in endog]
    else:
        table = matrix_table(endog, "endog")
        columns, names = _columns(endog, "endog", table, table.names), [*table.names]
    if len(columns) not in (2, 3):
        raise DataError(
            f"endog has {counted(len(columns), 'column')}. It needs (time, status) or "
            "(entry, exit, status)."
        )
    if names == numbered(len(names)) or not all(isinstance(name, str) and name for name in names):
        names = ["time", "status"] if len(columns) == 2 else ["entry", "exit", "status"]
    return list(zip(map(str, names), columns, strict=True))


def _covariate_columns(exog: Any, index: pd.Index) -> dict[str, pd.Series]:
    if exog is None:
        return {}
    table = matrix_table(exog, "exog")
    if len(table) != len(index):
        raise DataError(
            f"exog has {counted(len(table))}, but the other inputs have {len(index):,}. Give all "
            "the same rows; mind that patsy and formulaic drop rows with missing values."
        )
    names = [name for name in table.names if not is_intercept(table, name)]
    check_design_size(len(index), len(names))
    columns = _columns(exog, "exog", table, names)
    return {
        name: align(column, index, "exog").set_axis(index)
        for name, column in zip(names, columns, strict=True)
    }
