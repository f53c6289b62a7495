"""New patients with their outcomes, read by the fit's own Surv(...) and coding of the status."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hazclust._messages import Notes, counted, listing, suggestion
from hazclust._typing import BoolArray, FloatArray, IntArray
from hazclust.cohort import NEW_GROUP, Cohort, NewRows
from hazclust.design.advice.split_rows import warn_of_split_rows
from hazclust.design.new_rows.match_groups import label_column
from hazclust.design.new_rows.new_data import NewData
from hazclust.design.readers import outcome_columns
from hazclust.design.rows.outcome import Outcome, OutcomeVariables, check_times, read_outcome
from hazclust.design.rows.patients import Patients, join_rows, read_patients, refuse_overlaps
from hazclust.design.rows.selection import refuse_infinite
from hazclust.design.rows.status import event_code
from hazclust.design.schema import Schema
from hazclust.exceptions import DataError
from hazclust.formula.evaluator import Evaluator, Variable
from hazclust.formula.syntax import column_node, parse
from hazclust.formula.terms import OutcomeNodes
from hazclust.frames.lookalikes import warn_of_alike_ids
from hazclust.frames.table import DataTable, align, given_column
from hazclust.frames.values import as_numbers


class ValidationSample(NamedTuple):
    """Patients as they were at entry, and their time from then to a first event or censoring."""

    rows: NewRows
    time: FloatArray
    event: BoolArray
    site: IntArray  # the group, numbered afresh whether or not the fit knows it; -1 if not given

    @property
    def enters_late(self) -> bool:
        return self.rows.entry is not None and bool(self.rows.entry.any())

    def take(self, rows: IntArray) -> "ValidationSample":
        return ValidationSample(
            self.rows.take(rows), self.time[rows], self.event[rows], self.site[rows]
        )


def validation_sample_of(cohort: Cohort) -> ValidationSample:
    """Return the patients of a fit, in the order of their numbers."""
    outcome = Outcome(cohort.entry, cohort.exit, cohort.event, "", "")
    return _first_spells(
        cohort.as_new_rows(), outcome, cohort.patient_or_row, cohort.independent_unit
    )


def read_validation_sample(
    schema: Schema, has_entry: bool, rows: NewRows, new: NewData, endog: Any, id: Any
) -> tuple[ValidationSample, Cohort]:
    """Add their outcomes to `rows`, which are `new` as encoded for a prediction.

    Return the patients, and all their complete rows. `has_entry` says if the fit had entry times.
    """
    table, notes = schema.encoding.table_of(new.data), Notes()
    with notes.delivered():
        outcome, is_known = _new_outcome(schema, has_entry, table, endog, notes)
        ids = _read_ids(schema, table, id, outcome.entry is not None)
        if ids is not None:
            warn_of_alike_ids(ids.labels, ids.name, notes)
        patients = ids or Patients("", np.arange(len(table)), [])
        is_known &= patients.codes >= 0
        used = is_known & ~patients.having(~is_known)
        outcome = join_rows(ids, outcome, used, notes)
        check_times(outcome, used, table.index)
        if ids is not None:
            refuse_overlaps(ids, outcome, used)

        site, kept = _read_sites(schema, table, new, rows), np.flatnonzero(used)
        sample = _first_spells(
            rows.take(kept), outcome.take(kept), patients.codes[kept], site[kept]
        )
        complete = np.flatnonzero(sample.rows.complete)
        n_given = len(np.unique(patients.codes[patients.codes >= 0])) + (patients.codes < 0).sum()
        if not len(complete):
            raise DataError("No patient of the new data has both an outcome and all covariates.")
        if len(complete) < n_given:
            notes.warn(
                f"Left out {n_given - len(complete):,} of {counted(int(n_given), 'patient')} who "
                "lack an outcome or a prediction, for missing values.",
                "The measures describe the others.",
            )
        columns = {n: table.column(n).array for n in schema.variable_names if n in table}
        given = Cohort(
            *(outcome.entry, outcome.exit, outcome.event, rows.design, rows.offset, site),
            *(rows.stratum, rows.index, pd.DataFrame(), ids.codes if ids else None),
        )
        used &= rows.complete
        cohort = replace(
            given.take(np.flatnonzero(used)),
            variables=pd.DataFrame(columns, range(len(table)))[used],
        )
        warn_of_split_rows(cohort, notes)
    return sample.take(complete), cohort


def _first_spells(
    rows: NewRows, outcome: Outcome, patient: IntArray, site: IntArray
) -> ValidationSample:
    """Follow each patient from their earliest row to their first event, or to a gap."""
    entry = np.zeros(len(patient)) if outcome.entry is None else outcome.entry
    order = np.lexsort((outcome.exit, entry, patient))
    starts = np.flatnonzero(np.diff(patient[order], prepend=-1))
    row, following = order[:-1], order[1:]
    goes_on = (patient[row] == patient[following]) & (outcome.exit[row] >= entry[following])
    ends = np.flatnonzero(np.r_[~goes_on | outcome.event[row], True])
    first, last = order[starts], order[ends[np.searchsorted(ends, starts)]]
    at_entry = replace(rows.take(first), entry=None if outcome.entry is None else entry[first])
    return ValidationSample(
        at_entry, outcome.exit[last] - entry[first], outcome.event[last], site[first]
    )


def _outcome_nodes(schema: Schema, has_entry: bool, table: DataTable) -> OutcomeNodes:
    """Return the entry, exit and status of the fit, and refuse data that lack their columns."""
    if (nodes := schema.outcome_nodes(has_entry)) is None:
        raise DataError(
            f"This file, from hazclust 0.1.0, does not tell the columns of {schema.outcome} "
            "apart. Give the outcome as endog=."
        )
    for node in nodes.given:
        if node.kind == "name" and node.value not in table:
            raise DataError(
                f'The new data lack "{node.value}", which the outcome {schema.outcome} needs.'
                f"{suggestion(node.value, table.names)} Add the column, or give the outcome as "
                "endog=."
            )
    return nodes


def _new_outcome(
    schema: Schema, has_entry: bool, table: DataTable, endog: Any, notes: Notes
) -> tuple[Outcome, BoolArray]:
    """Return the outcome of every row, and mark the rows in which none of it is missing."""
    constants = {}
    if endog is None:
        nodes = _outcome_nodes(schema, has_entry, table)
        stored = schema.data_options.fitted if schema.data_options else {}
        constants = {k: v for k, v in stored.items() if parse(k).kind == "name"}  # of context=
    else:
        columns = outcome_columns(endog)
        table = DataTable(table.index)
        for name, column in columns:
            table.add(name, align(column, table.index, "endog"))
        *entry, exit, status = (column_node(name) for name, _ in columns)
        nodes = OutcomeNodes("", entry[0] if entry else None, exit, status)
    evaluator = Evaluator(table, notes, fitted=constants)
    variables = OutcomeVariables.of(nodes, evaluator)
    is_known = ~np.any([variable.value.missing for variable in variables.given], axis=0)
    refuse_infinite(variables.given, evaluator, is_known)
    outcome = read_outcome(variables)
    if variables.status is not None:
        outcome = replace(outcome, event=_events(variables.status, schema.event_definition))
    return outcome, is_known


def _events(status: Variable, definition: str) -> BoolArray:
    """Read the status as the fit did: rows that are all 1 are censored if the event was 2."""
    numbers = as_numbers(status.value)
    code = 1 if numbers.kind == "logical" else event_code(definition)
    wrong = np.setdiff1d(numbers.values[~numbers.missing], [code - 1, code])
    if len(wrong):
        raise DataError(
            f"{status.node.label} has the values {listing(wrong)} in the new data, but in the fit "
            f"the event is {definition}. Code the event as {code} and censoring as {code - 1}."
        )
    return np.equal(numbers.values, code)


def _read_ids(schema: Schema, table: DataTable, given: Any, has_entry: bool) -> Patients | None:
    name = schema.id_name
    if given is not None:
        if isinstance(given, str):
            table.require(given)
        return read_patients(given_column(given, table, "id"), "id")
    if name is not None and name in table:
        return read_patients(table.column(name), name)
    if name is not None and has_entry:
        raise DataError(
            f'The new data lack "{name}", which tells the rows of one patient from those of '
            "another. Add the column, or give id=."
        )
    return None


def _read_sites(schema: Schema, table: DataTable, new: NewData, rows: NewRows) -> IntArray:
    """Number the groups. Under two levels, several new outer groups each count as one."""

    def codes(given: Any, name: str | None, keyword: str) -> IntArray:
        column = label_column(given, name, table, keyword)
        return np.full(len(table), -1) if column is None else read_patients(column, keyword).codes

    site = codes(new.groups, schema.encoding.group_column, "groups")
    if not schema.grouping.is_nested:
        return site
    outer = codes(new.within, schema.outer_column, "within")
    is_whole = (rows.group == NEW_GROUP) & (outer >= 0)
    is_whole &= len(np.unique(outer[is_whole])) > 1
    pairs = (outer.astype(np.int64) + 1) * (len(table) + 1) + np.where(is_whole, 0, site + 1)
    return np.where(is_whole | (site >= 0), np.unique(pairs, return_inverse=True)[1], -1)
