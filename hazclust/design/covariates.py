"""The design of a fit: its levels settled on the rows in use, its columns built and named."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from hazclust._limits import check_level_count
from hazclust._messages import counted, listing, show
from hazclust._typing import FloatArray, IntArray
from hazclust.design.matrix import (
    CodedTerm,
    build_design,
    code_terms,
    name_columns,
    variable_label,
)
from hazclust.exceptions import DataError, FormulaError
from hazclust.formula.evaluator import Evaluator, Variable
from hazclust.formula.syntax import Node, column_node
from hazclust.formula.terms import Term
from hazclust.frames.labels import first_in_dictionary
from hazclust.frames.lookalikes import warn_of_codes_as_numbers, warn_of_numbers_as_levels
from hazclust.frames.values import Factor, Numbers, Value, refuse_spoilt_numbers


@dataclass(frozen=True)
class Covariates:
    """A design with what is needed to describe it and to build it again."""

    design: FloatArray
    names: tuple[str, ...]
    terms: list[CodedTerm]
    columns: list[tuple[int, ...]]  # of each term
    values: dict[Node, Value]

    @property
    def factors(self) -> dict[Node, Factor]:
        return {node: value for node, value in self.values.items() if isinstance(value, Factor)}

    def columns_by_label(self, matrix_terms: Mapping[str, list[str]]) -> dict[str, tuple[int, ...]]:
        """Label the terms, joining the columns that were one term in a patsy design."""
        joined = {column: term for term, columns in matrix_terms.items() for column in columns}
        labelled: dict[str, tuple[int, ...]] = {}
        for term, columns in zip(self.terms, self.columns, strict=True):
            label = ":".join(variable_label(node) for node, _ in term)
            label = joined.get(term[0][0].label, label)
            labelled[label] = labelled.get(label, ()) + columns
        return labelled


def build_covariates(
    terms: Sequence[Term],
    variables: Sequence[Variable],
    evaluator: Evaluator,
    rows: IntArray | slice,
    n_rows: int,
) -> Covariates:
    """Build the design of the rows in use."""
    values = {variable.node: _settle(variable, evaluator, rows) for variable in variables}
    coded = code_terms(terms, values, [node for node in values if node.is_call("strata")])
    design = build_design(coded, values, n_rows)
    names: list[str] = []
    columns = []
    for term in coded:
        own = name_columns(term, values)
        columns.append(tuple(range(len(names), len(names) + len(own))))
        names += own
    labels = [":".join(map(variable_label, term)) for term in terms]
    for spellings in (names, labels):
        if repeated := [name for name, count in Counter(spellings).items() if count > 1]:
            raise FormulaError(f"Two covariates would be named {listing(repeated)}. Rename one.")
    return Covariates(design, tuple(names), coded, columns, values)


def _settle(variable: Variable, evaluator: Evaluator, rows: IntArray | slice) -> Value:
    node, value, remarks = variable.node, variable.value, evaluator.remarks
    if variable_label(node) != node.label:
        remarks.note(f"{column_node(node.label).text} is a covariate; hence its backticks.")
    # A column that is wrapped in factor() or as.numeric() has been given its type on purpose.
    bare = node.children[0] if node.is_call("I") else node
    is_column = bare.kind == "name" and bare.value in evaluator.columns
    if isinstance(value, Numbers) and value.kind != "logical":
        if is_column and value.kind == "number":
            warn_of_codes_as_numbers(evaluator.table.column(bare.value), bare.label, remarks)
        if value.kind == "date":
            remarks.note(f"{value.name} is a date, and enters as days since 1 January 1970.")
        return value.take(rows)
    if isinstance(value, Factor):
        if is_column:
            refuse_spoilt_numbers(value)
        elif node.is_call("ifelse", "where"):
            refuse_spoilt_numbers(replace(value, kind="factor"))
    factor = evaluator.as_factor(value).take(rows).without_unused()
    check_level_count(len(factor.levels), factor.name)
    if is_column and value.kind in ("factor", "ordered"):
        warn_of_numbers_as_levels(factor, evaluator.table.column(bare.value), remarks)
    reference = factor.levels[0]
    if len(factor.levels) == 1:
        raise DataError(
            f"{factor.name} is constant: it is {show(reference)} in all {counted(len(factor))} "
            "used. Leave it out."
        )
    if factor.reference not in (None, reference):
        raise DataError(
            f"The reference level {show(factor.reference)} of {factor.name} is in none of the "
            f"rows used. Choose one of {listing(factor.levels)}."
        )
    in_r = first_in_dictionary(factor.levels)
    if in_r != reference and _is_sorted_text(variable, evaluator):
        remarks.note(
            f"The reference level of {factor.name} is {show(reference)}; R, in most locales, "
            f"would take {show(in_r)}."
        )
    return factor


def _is_sorted_text(variable: Variable, evaluator: Evaluator) -> bool:
    node = variable.node
    if node.is_call("factor", "as.factor", "C") and len(node.children) == 1:
        column = evaluator.columns.get(node.children[0].value)
        return column is not None and column.kind == "text"
    return variable.value.kind == "text"
