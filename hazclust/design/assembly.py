"""From a request to a checked cohort and its schema."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hazclust._messages import Notes
from hazclust._typing import IntArray
from hazclust.cohort import Cohort, in_strata_with_events
from hazclust.design.advice.dependence import warn_of_dependence
from hazclust.design.advice.scarce_events import warn_of_scarce_events, warn_of_sparse_levels
from hazclust.design.advice.split_rows import warn_of_split_rows
from hazclust.design.checks import check_rank_over_time, warn_of_absorbed_groups
from hazclust.design.covariates import Covariates, build_covariates
from hazclust.design.encoding import EVENTLESS_STRATA, TRUE_ZEROS, Encoding, sum_offsets
from hazclust.design.matrix import variable_label
from hazclust.design.request import ModelRequest
from hazclust.design.rows.choosing import ChosenRows, choose_rows
from hazclust.design.rows.eventless_strata import note_eventless_strata, without_inestimable_levels
from hazclust.design.rows.groups import warn_of_few_groups
from hazclust.design.rows.nesting import CodedGroups, code_levels
from hazclust.design.rows.outcome import OutcomeVariables
from hazclust.design.rows.patients import move_zero_times_of, number_patients
from hazclust.design.rows.weights import repeat_rows, scaled, warn_of_extreme_weights
from hazclust.design.schema import Schema
from hazclust.formula.evaluator import Evaluator
from hazclust.frames.columns import write_column
from hazclust.frames.lookalikes import warn_of_stray_marks, warn_of_suspect_labels
from hazclust.frames.matrices import given_columns
from hazclust.frames.values import Factor


def assemble(request: ModelRequest, like: Schema | None = None) -> tuple[Cohort, Schema]:
    """Evaluate on all rows, as R does; then choose the rows, and build and check the arrays.

    Given `like`, the coding is that schema's, and nothing is learnt from these rows.
    """
    with request.notes.delivered():
        return _build(repeat_rows(request), like)


def _build(request: ModelRequest, like: Schema | None) -> tuple[Cohort, Schema]:
    right, notes, chosen = request.right, request.notes, choose_rows(request, like)
    inputs, rows, outcome, strata = chosen.inputs, chosen.rows, chosen.outcome, chosen.strata
    index = request.table.index[rows].copy(deep=True)
    patients = None if inputs.patients is None else inputs.patients.take(rows)
    move_zero_times_of(patients, outcome, chosen.data_options.zero_times, index, notes)
    stratum = None if strata is None else strata.codes.copy()
    levels = like.encoding.levels if like else None
    variables_used, informative = inputs.covariates, in_strata_with_events(stratum, outcome.event)
    eventless: dict[str, Any] = {}
    if strata is not None and not informative.all():
        name = str(chosen.strata_name)
        eventless["labels"] = note_eventless_strata(strata, name, informative, notes)
        variables_used, eventless["levels"] = without_inestimable_levels(
            variables_used, chosen.evaluator, rows, informative, levels
        )
    covariates = build_covariates(
        right.terms, variables_used, chosen.evaluator, rows, len(index), levels
    )
    fitting = np.flatnonzero(informative) if eventless else slice(None)
    fitted, fitted_outcome = covariates.take(fitting), outcome.take(fitting)
    within = None if stratum is None else stratum[fitting]
    check_rank_over_time(fitted.design, fitted.names, fitted.timing, fitted_outcome, within)

    sources = list(dict.fromkeys(name for item in inputs.predictors for name in item.sources))
    variables, categorical = _cleaned_columns(sources, chosen.evaluator, rows, index)
    groups = code_levels(
        inputs.groups, inputs.outer, right.in_either_order, rows, len(index), notes
    )
    warn_of_scarce_events(fitted, fitted_outcome, notes)
    _warn_of_outcome_as_predictor(inputs.outcome, sources, notes)
    if request.has_frailty:
        _warn_of_groups(groups, covariates, strata, notes)

    weights = inputs.weights
    cohort = Cohort(
        entry=outcome.entry,
        exit=outcome.exit,
        event=outcome.event,
        design=covariates.design,
        offset=sum_offsets(inputs.offsets, rows),
        group=groups.group,
        outer=groups.outer,
        stratum=stratum,
        index=index,
        variables=variables,
        patient=None if patients is None else number_patients(patients.codes, outcome.exit),
        person=None if patients is None else patients.shared_persons(),
        weight=None if weights is None else scaled(weights.values[rows], outcome.event),
        source=None if request.repeats is None else request.repeats.source[rows],
    )
    if weights is not None:
        warn_of_extreme_weights(cohort, weights.name, notes)
        warn_of_sparse_levels(fitted, fitted_outcome.event, notes)
    warn_of_split_rows(cohort, notes)
    id_name = None if patients is None else patients.name
    warn_of_dependence(cohort, request.has_frailty, id_name, groups.labels.name, notes)
    encoding = _encoding(request, chosen, covariates, sources, groups, eventless)
    schema = Schema(
        formula=request.formula,
        outcome=request.outcome.label,
        event_definition=chosen.event_definition,
        names=covariates.names,
        terms=covariates.columns_by_label(request.matrix_terms),
        factor_levels={variable_label(n): f.levels for n, f in covariates.factors.items()},
        group_name=None if groups.inner is None else groups.inner.labels.name,
        group_labels=groups.labels,
        nesting=groups.nesting,
        strata_name=chosen.strata_name,
        stratum_labels=() if strata is None else strata.levels,
        variable_names=tuple(sources),
        categorical_variables=categorical,
        n_dropped=chosen.n_dropped,
        notes=tuple(notes.sentences),
        encoding=encoding,
        count_name=request.columns.get("freq_weights"),
        id_name=id_name,
        timing=covariates.timing,
        data_options=chosen.data_options,
    )
    return cohort, schema


def _encoding(
    request: ModelRequest,
    chosen: ChosenRows,
    covariates: Covariates,
    sources: Sequence[str],
    groups: CodedGroups,
    eventless: dict[str, Any],
) -> Encoding:
    right, evaluator = request.right, chosen.evaluator
    calls = {node.text for item in chosen.inputs.predictors for node in item.node.walk()}
    calls.update(node.text for term in right.terms for node in term)
    fitted = {text: fitted for text, fitted in evaluator.fitted.items() if text in calls}
    fitted[TRUE_ZEROS] = True
    if eventless:
        fitted[EVENTLESS_STRATA] = eventless
    return Encoding(
        kinds={name: evaluator.columns[name].kind for name in sources},
        fitted=fitted,
        terms=covariates.term_texts,
        levels={node.text: factor.levels for node, factor in covariates.factors.items()},
        strata=tuple(node.text for node in right.strata),
        offsets=tuple(node.text for node in right.offsets),
        group_column=None if groups.inner is None else groups.inner.column,
        matrix_columns=given_columns(request.matrix_columns, request.matrix_terms, request.notes),
    )


def _warn_of_groups(
    groups: CodedGroups, covariates: Covariates, strata: Factor | None, notes: Notes
) -> None:
    main_effects = [covariates.factors.get(t[0][0]) for t in covariates.terms if len(t) == 1]
    levels = [(groups.group, groups.labels)]
    if groups.outer is not None and groups.nesting is not None:
        levels.append((groups.outer, groups.nesting.labels))
    for group, labels in levels:
        warn_of_few_groups(labels, notes)
        warn_of_absorbed_groups([*main_effects, strata], group, len(labels), notes)


def _warn_of_outcome_as_predictor(
    outcome: OutcomeVariables, sources: list[str], notes: Notes
) -> None:
    for variable in filter(None, (outcome.exit, outcome.status)):
        # The start in `end - start` is known at entry, so only a lone column counts.
        if len(variable.sources) == 1 and (name := variable.sources[0]) in sources:
            notes.warn(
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
            warn_of_suspect_labels(column.levels, name, evaluator.notes)
            warn_of_stray_marks(column.levels, name, evaluator.notes)
        elif name in sources:
            column = column.take(rows)
        if name in sources:
            as_factor = name in evaluator.factor_columns
            arrays[name] = write_column(column, categorical=as_factor)
            if as_factor or column.kind not in ("number", "date"):
                categorical.append(name)
    frame = pd.DataFrame({name: arrays[name] for name in sources}, index=index, copy=False)
    return frame, tuple(name for name in sources if name in categorical)
