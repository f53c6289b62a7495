"""From a request to a checked cohort and its schema."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hazclust._limits import check_design_size, check_level_count
from hazclust._messages import Remarks, counted, show
from hazclust._typing import BoolArray, IntArray
from hazclust.cohort import Cohort
from hazclust.design.chains import warn_of_chained_rows
from hazclust.design.changing_effects import check_rank_over_time
from hazclust.design.checks import warn_of_absorbed_groups
from hazclust.design.copies import repeat_rows
from hazclust.design.covariates import build_covariates
from hazclust.design.dropping import (
    drop_empty_rows,
    drop_strata_without_events,
    drop_zero_times,
    note_lost_follow_up,
    note_lost_groups,
)
from hazclust.design.groups import code_groups, warn_of_few_groups
from hazclust.design.inputs import Inputs, complete_rows, evaluate_inputs, patients_of, read_outcome
from hazclust.design.kept_coding import check_status_coding, on_kept_levels
from hazclust.design.matrix import variable_label
from hazclust.design.outcome import (
    Outcome,
    ZeroTimes,
    check_times,
    check_zero_times,
    move_zero_times,
    remove_rounding,
)
from hazclust.design.patients import (
    Patients,
    join_rows,
    number_patients,
    refuse_moved_overlaps,
    refuse_overlaps,
    refuse_two_groups,
    whole_spells,
)
from hazclust.design.reading import Reading
from hazclust.design.recipe import DROPPED_STRATA, TRUE_ZEROS, Recipe, replaying, sum_offsets
from hazclust.design.request import Request
from hazclust.design.rows import (
    read_subset,
)
from hazclust.design.scarce_events import warn_of_scarce_events, warn_of_thin_levels
from hazclust.design.schema import Schema
from hazclust.design.weights import (
    read_weights,
    refuse_impossible_weights,
    scaled,
    warn_of_extreme_weights,
)
from hazclust.exceptions import DataError, HazClustError
from hazclust.formula.evaluator import Evaluator
from hazclust.frames.columns import write_column
from hazclust.frames.labels import warn_of_suspect_labels
from hazclust.frames.lookalikes import warn_of_stray_marks
from hazclust.frames.matrices import given_columns
from hazclust.frames.values import Factor, to_factor


def assemble(
    request: Request, subset: Any, zero_times: ZeroTimes, missing: str, like: Schema | None = None
) -> tuple[Cohort, Schema]:
    """Evaluate on all rows, as R does; then choose the rows, and build and check the arrays.

    Given `like`, the coding is that schema's, and nothing is learnt from these rows.
    """
    check_zero_times(zero_times)
    if not isinstance(missing, str) or missing not in ("drop", "raise"):
        raise HazClustError(f'missing must be "drop" or "raise"; got {show(missing)}.')
    with request.remarks.delivered():
        return _assemble(*repeat_rows(request, subset), zero_times, missing, like)


def _assemble(
    request: Request, subset: Any, zero_times: ZeroTimes, missing: str, like: Schema | None
) -> tuple[Cohort, Schema]:
    table, right, remarks = request.table, request.right, request.remarks
    if not len(table):
        raise DataError("The data have no rows.")
    check_design_size(len(table), len(right.terms))
    patients = patients_of(request)
    ids = None if patients is None else patients.codes
    kept = like.reading.fitted if like and like.reading else None
    of_subset, of_outcome = (
        Evaluator(table, remarks, None, kept, request.context, ids) for _ in range(2)
    )
    in_subset, undecided = read_subset(subset, of_subset)
    evaluator = replaying(like.recipe, table, remarks) if like else of_outcome
    inputs = evaluate_inputs(request, evaluator, of_outcome, patients)
    if request.weights is not None:
        weights = read_weights(table, request.weights, remarks)
        refuse_impossible_weights(weights, in_subset, table.index)
        inputs = replace(inputs, weights=weights)
    everyone, event_definition = read_outcome(inputs, in_subset, remarks)
    if like:
        check_status_coding(event_definition, like.event_definition)

    used = complete_rows(inputs, everyone, evaluator, in_subset, missing)
    everyone, used = _checked_times(inputs, everyone, used, zero_times, table.index, remarks)
    if not everyone.event[used].any():
        raise DataError(
            f"There are no events ({event_definition}) in the {counted(int(used.sum()))} used. "
            "Check how the status is coded."
        )
    strata, strata_name = None, None
    dropped_strata: list[str] = []
    if inputs.strata is not None:
        strata = to_factor(inputs.strata.value)
        strata_name = ", ".join(node.label for node in right.strata).replace("(strata)", "stratum")
        check_level_count(len(np.unique(strata.codes[used])), strata_name)
        used, dropped_strata = drop_strata_without_events(
            strata, strata_name, everyone.event, used, remarks
        )
        strata = strata.take(np.flatnonzero(used)).without_unused()
        strata = on_kept_levels(strata, like.stratum_labels) if like else strata
    if inputs.groups is not None:
        note_lost_groups(inputs.groups.labels, in_subset | undecided, used, remarks)
    if patients is not None:
        note_lost_follow_up(patients, everyone, in_subset | undecided, used, remarks)

    n_rows = int(used.sum())
    rows = slice(None) if n_rows == len(table) else np.flatnonzero(used)
    index = table.index[rows].copy(deep=True)
    outcome = everyone.take(rows)
    patients = None if patients is None else patients.take(rows)
    _move_zero_times(outcome, patients, zero_times, index, remarks)
    stratum = None if strata is None else strata.codes.copy()
    levels = like.recipe.levels if like else None
    covariates = build_covariates(right.terms, inputs.covariates, evaluator, rows, n_rows, levels)
    design, names = covariates.design, covariates.names
    check_rank_over_time(design, names, covariates.timing, outcome, stratum)

    sources = list(dict.fromkeys(name for item in inputs.predictors for name in item.sources))
    variables, categorical = _cleaned_columns(sources, evaluator, rows, index)
    group, group_labels = code_groups(inputs.groups, rows, n_rows, remarks)
    warn_of_scarce_events(covariates, outcome, remarks)

    _warn_of_outcome_as_predictor(inputs, sources, remarks)
    if request.has_frailty:
        warn_of_few_groups(group_labels, remarks)
        main_effects = [covariates.factors.get(t[0][0]) for t in covariates.terms if len(t) == 1]
        warn_of_absorbed_groups([*main_effects, strata], group, len(group_labels), remarks)

    cohort = Cohort(
        entry=outcome.entry,
        exit=outcome.exit,
        event=outcome.event,
        design=design,
        offset=sum_offsets(inputs.offsets, rows),
        group=group,
        stratum=stratum,
        index=index,
        variables=variables,
        patient=None if patients is None else number_patients(patients, outcome),
        weight=None
        if inputs.weights is None
        else scaled(inputs.weights.values[rows], outcome.event),
        source=None if request.copies is None else request.copies.source[rows],
    )
    if inputs.weights is not None:
        warn_of_extreme_weights(cohort.heaviest_weights, inputs.weights.name, remarks)
        warn_of_thin_levels(covariates, outcome.event, remarks)
    warn_of_chained_rows(cohort, remarks)
    calls = {node.text for item in inputs.predictors for node in item.node.walk()}
    calls.update(node.text for term in right.terms for node in term)
    recipe = Recipe(
        kinds={name: evaluator.columns[name].kind for name in sources},
        fitted={text: fitted for text, fitted in evaluator.fitted.items() if text in calls},
        terms=covariates.spelt_terms,
        levels={node.text: factor.levels for node, factor in covariates.factors.items()},
        strata=tuple(node.text for node in right.strata),
        offsets=tuple(node.text for node in right.offsets),
        group_column=right.group,
        matrix_columns=given_columns(request.matrix_columns, request.matrix_terms, remarks),
    )
    recipe.fitted[TRUE_ZEROS] = True
    if dropped_strata:
        recipe.fitted[DROPPED_STRATA] = dropped_strata
    schema = Schema(
        formula=request.formula,
        outcome=request.outcome.label,
        event_definition=event_definition,
        names=names,
        terms=covariates.columns_by_label(request.matrix_terms),
        factor_levels={variable_label(n): f.levels for n, f in covariates.factors.items()},
        group_name=None if inputs.groups is None else inputs.groups.labels.name,
        group_labels=group_labels,
        strata_name=strata_name,
        stratum_labels=() if strata is None else strata.levels,
        variable_names=tuple(sources),
        categorical_variables=categorical,
        n_dropped=int(in_subset.sum()) - n_rows,
        notes=tuple(remarks.notes),
        recipe=recipe,
        count_name=request.freq_weights,
        id_name=None if patients is None else patients.name,
        timing=covariates.timing,
        reading=Reading.of(request, subset, zero_times, missing, of_subset, of_outcome),
    )
    return cohort, schema


def _checked_times(
    inputs: Inputs,
    outcome: Outcome,
    used: BoolArray,
    zero_times: ZeroTimes,
    index: pd.Index,
    remarks: Remarks,
) -> tuple[Outcome, BoolArray]:
    """Give the times without their rounding errors, and the rows that are still in use."""
    patients = inputs.patients
    if patients is None:
        outcome = remove_rounding(outcome, used, remarks)
    else:
        outcome = join_rows(patients, outcome, used, remarks)
    check_times(outcome, used, index)
    if patients is not None:
        if inputs.groups is not None:
            refuse_two_groups(patients, inputs.groups.labels, used)
        refuse_overlaps(patients, outcome, used)
        if zero_times not in ("drop", "raise"):
            used = drop_empty_rows(patients, outcome, used, remarks)
    return outcome, drop_zero_times(outcome, used, remarks) if zero_times == "drop" else used


def _move_zero_times(
    outcome: Outcome, patients: Patients | None, rule: ZeroTimes, index: pd.Index, remarks: Remarks
) -> None:
    zero = outcome.follow_up == 0
    if patients is None or not zero.any():
        move_zero_times(outcome, outcome, rule, index, remarks)
        return
    whole, is_first = whole_spells(patients, outcome, np.ones(len(zero), bool))
    move_zero_times(outcome, whole.take(is_first), rule, index, remarks)
    refuse_moved_overlaps(patients, outcome, zero)


def _warn_of_outcome_as_predictor(inputs: Inputs, sources: list[str], remarks: Remarks) -> None:
    # The start in `end - start` is known at entry, so only a lone column counts.
    exit = inputs.exit.sources if len(inputs.exit.sources) == 1 else ()
    status = inputs.status.sources if inputs.status and len(inputs.status.sources) == 1 else ()
    for name in (*exit, *status):
        if name in sources:
            remarks.warn(
                f"{name} is on both sides of the formula, so the outcome predicts itself.",
                "For an effect of x that changes with time, write tvc(x, cuts=c(...)) or "
                'tvc(x, "log").',
            )


def _cleaned_columns(
    sources: Sequence[str], evaluator: Evaluator, rows: IntArray | slice, index: pd.Index
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Give the source columns of the rows in use, and warn of suspect labels in any column."""
    arrays, categorical = {}, []
    for name, column in evaluator.columns.items():
        if isinstance(column, Factor):
            column = column.take(rows).without_unused()
            warn_of_suspect_labels(column.levels, name, evaluator.remarks)
            warn_of_stray_marks(column.levels, name, evaluator.remarks)
        elif name in sources:
            column = column.take(rows)
        if name in sources:
            as_factor = name in evaluator.factor_columns
            arrays[name] = write_column(column, categorical=as_factor)
            if as_factor or column.kind not in ("number", "date"):
                categorical.append(name)
    frame = pd.DataFrame({name: arrays[name] for name in sources}, index=index, copy=False)
    return frame, tuple(name for name in sources if name in categorical)
