"""The design of a fit: its levels taken from the rows in use, its columns built and named."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from hazclust._limits import (
    BYTES_A_DESIGN_CELL,
    check_design_size,
    check_fit_size,
    check_level_count,
)
from hazclust._messages import counted, listing, show
from hazclust._typing import FloatArray, IntArray
from hazclust.cohort import Timing
from hazclust.design.encoding import on_model_levels
from hazclust.design.matrix import (
    CodedTerm,
    build_design,
    code_terms,
    count_columns,
    name_columns,
    variable_label,
)
from hazclust.exceptions import DataError, FormulaError
from hazclust.formula.evaluator import Evaluator, Variable
from hazclust.formula.functions.calls import once_per_patient
from hazclust.formula.functions.time_varying import (
    read_tvc,
    refuse_repeated_effects,
    timings_of,
    tvc_column_names,
    tvc_in,
    warn_of_arbitrary_zeros,
    without_tvc,
)
from hazclust.formula.level_order import sortings_of
from hazclust.formula.syntax import Node, column_node
from hazclust.formula.terms import Term
from hazclust.frames.labels import first_in_dictionary
from hazclust.frames.lookalikes import warn_of_codes_as_numbers, warn_of_numbers_as_levels
from hazclust.frames.values import Factor, Numbers, Value, refuse_malformed_numbers


@dataclass(frozen=True)
class Covariates:
    """A design with what is needed to describe it and to build it again."""

    design: FloatArray
    names: tuple[str, ...]
    terms: list[CodedTerm]  # without tvc()
    written: Sequence[Term]
    timings: list[tuple[Timing, ...]]  # by term; tvc() repeats each column once for each
    columns: list[tuple[int, ...]]  # of each term
    values: dict[Node, Value]

    @property
    def factors(self) -> dict[Node, Factor]:
        return {node: value for node, value in self.values.items() if isinstance(value, Factor)}

    @property
    def timing(self) -> tuple[Timing, ...]:
        """When each column acts; empty without tvc()."""
        pairs = zip(self.timings, self.columns, strict=True)
        timing = tuple(when for own, columns in pairs for when in own * (len(columns) // len(own)))
        return timing if any(timing) else ()

    @property
    def term_texts(self) -> tuple[tuple[tuple[str, bool], ...], ...]:
        """The terms as an `Encoding` keeps them."""
        return tuple(
            tuple(
                (node.text, all_levels)
                for node, (_, all_levels) in zip(written, coded, strict=True)
            )
            for written, coded in zip(self.written, self.terms, strict=True)
        )

    def take(self, rows: IntArray | slice) -> "Covariates":
        values = {node: value.take(rows) for node, value in self.values.items()}
        return replace(self, design=self.design.T[:, rows].T, values=values)

    def columns_by_label(self, matrix_terms: Mapping[str, list[str]]) -> dict[str, tuple[int, ...]]:
        """Label the terms, joining the columns that were one term in a patsy design."""
        joined = {column: term for term, columns in matrix_terms.items() for column in columns}
        labelled: dict[str, tuple[int, ...]] = {}
        for term, columns in zip(self.written, self.columns, strict=True):
            label = ":".join(map(variable_label, term))
            label = joined.get(term[0].label, label)
            labelled[label] = labelled.get(label, ()) + columns
        return labelled


def build_covariates(
    terms: Sequence[Term],
    variables: Sequence[Variable],
    evaluator: Evaluator,
    rows: IntArray | slice,
    n_rows: int,
    model_levels: Mapping[str, Sequence[str]] | None,
) -> Covariates:
    """Build the design of the rows in use, on their own levels unless a model's are kept."""
    values: dict[Node, Value] = {}
    for variable in variables:
        node, value = variable.node, variable.value
        if model_levels is None:
            values[node] = _on_own_levels(variable, evaluator, rows)
        elif node.text in model_levels:
            factor = evaluator.as_factor(value).take(rows)
            values[node] = on_model_levels(factor, model_levels[node.text])
        else:
            values[node] = value.take(rows)
    marks = [tvc_in(term) for term in terms]
    refuse_repeated_effects(terms)
    timings = [timings_of(read_tvc(mark, evaluator) if mark else None) for mark in marks]
    static = [tuple(map(without_tvc, term)) for term in terms]
    coded = code_terms(static, values, [node for node in values if node.is_call("strata")])
    n_timings = list(map(len, timings))
    n_columns = count_columns(coded, n_timings, values)
    check_design_size(n_rows, n_columns)
    check_fit_size(n_rows, BYTES_A_DESIGN_CELL * n_rows * n_columns)
    design = build_design(coded, n_timings, values, n_rows)
    names: list[str] = []
    columns = []
    for term, timing in zip(coded, timings, strict=True):
        plain = name_columns(term, values)
        own = [copy for name in plain for copy in tvc_column_names(name, timing)]
        columns.append(tuple(range(len(names), len(names) + len(own))))
        names += own
    labels = [":".join(map(variable_label, term)) for term in terms]
    for spellings in (names, labels):
        if repeated := [name for name, count in Counter(spellings).items() if count > 1]:
            raise FormulaError(f"Two covariates would be named {listing(repeated)}. Rename one.")
    warn_of_arbitrary_zeros(terms, timings, values, evaluator.notes)
    return Covariates(design, tuple(names), coded, terms, timings, columns, values)


def _on_own_levels(variable: Variable, evaluator: Evaluator, rows: IntArray | slice) -> Value:
    node, value, notes = variable.node, variable.value, evaluator.notes
    if variable_label(node) != node.label:
        notes.note(f"{column_node(node.label).text} is a covariate; hence its backticks.")
    # A column that is wrapped in factor() or as.numeric() has been given its type on purpose.
    bare = node.children[0] if node.is_call("I") else node
    is_column = bare.kind == "name" and bare.value in evaluator.columns
    if isinstance(value, Numbers) and value.kind != "logical":
        if is_column and value.kind == "number":
            column = evaluator.table.column(bare.value)
            if evaluator.patient is not None and column.dtype.kind in "OSU":
                column = column.iloc[once_per_patient(value.values, evaluator.patient)]
            warn_of_codes_as_numbers(column, bare.label, notes)
        if value.kind == "date":
            notes.note(f"{value.name} is a date, and enters as days since 1 January 1970.")
        return value.take(rows)
    if isinstance(value, Factor):
        if is_column:
            refuse_malformed_numbers(value)
        elif node.is_call("ifelse", "where"):
            refuse_malformed_numbers(replace(value, kind="factor"))
    factor = evaluator.as_factor(value).take(rows).without_unused()
    check_level_count(len(factor.levels), factor.name)
    if is_column and value.kind in ("factor", "ordered"):
        warn_of_numbers_as_levels(factor, evaluator.table.column(bare.value), notes)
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
    if in_r != reference and _starts_by_sorting(factor):
        notes.note(
            f"The reference level of {factor.name} is {show(reference)}; R, in most locales, "
            f"would take {show(in_r)}."
        )
    return factor


def _starts_by_sorting(factor: Factor) -> bool:
    """Tell whether the first level is first only because we sorted plain text."""
    return factor.reference is None and any(
        sorting.is_plain_text and set(factor.levels) <= set(sorting.labels)
        for sorting in sortings_of(factor)
    )
