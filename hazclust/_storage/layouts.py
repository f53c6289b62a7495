"""The key under which each field of each record is saved.

The keys belong to the format and never change within a version. To rename a field, change only
the attribute beside its key. To add one, add its key here and to the migration in versions.py.
"""

from collections.abc import Callable
from copy import deepcopy
from typing import Any, NamedTuple

from hazclust import exceptions
from hazclust._storage.plain import (
    frame_from_plain,
    frame_to_plain,
    labels_from_plain,
    plain_labels,
)
from hazclust._storage.versions import State
from hazclust.cohort import COLUMNS, Cohort, NewRows
from hazclust.design.data_options import DataOptions
from hazclust.design.encoding import Encoding
from hazclust.design.rows.nesting import Nesting
from hazclust.design.schema import Schema
from hazclust.estimation.clusters import ClusterSummary
from hazclust.estimation.fit import Assignment, Fit, Peers
from hazclust.estimation.loop import Iteration
from hazclust.estimation.notes import Note
from hazclust.estimation.options import Options
from hazclust.estimation.weighting import Weighting
from hazclust.families import frailty_named
from hazclust.graph.clustering import Clustering
from hazclust.graph.cuts.subgroups import Subgroups
from hazclust.likelihood.base import Posterior
from hazclust.likelihood.cox.step_baseline import StepBaseline
from hazclust.likelihood.parameters import Specification
from hazclust.likelihood.time_varying import TimeVaryingEffects


def _same(value: Any) -> Any:
    return value


class Field(NamedTuple):
    """An attribute, with the ways to a plain value and back. None is always saved as None."""

    attribute: str
    write: Callable[[Any], Any] = _same
    read: Callable[[Any], Any] = _same
    from_attributes: Callable[[Any], Any] = _same


class Layout:
    """A record's class, and its fields by their saved keys."""

    def __init__(self, record: Callable[..., Any], **fields: str | Field):
        self.record = record
        self.fields = {key: Field(f) if isinstance(f, str) else f for key, f in fields.items()}

    def write(self, record: Any) -> State:
        return {
            key: None if (value := getattr(record, field.attribute)) is None else field.write(value)
            for key, field in self.fields.items()
        }

    def read(self, state: State, **others: Any) -> Any:
        given = {
            field.attribute: None if state[key] is None else field.read(state[key])
            for key, field in self.fields.items()
        }
        return self.record(**given, **others)

    def from_attributes(self, old: Any) -> Any:
        """Rebuild a record that 0.2.0 pickled by its attributes, which had the keys' names."""
        given = {
            field.attribute: field.from_attributes(value) if value is not None else None
            for key, value in vars(old).items()
            if (field := self.fields.get(key))
        }
        return self.record(**given)

    def at(self, attribute: str) -> Field:
        """Return the field of another record that holds one of these."""
        return Field(attribute, self.write, self.read, self.from_attributes)

    def each_at(self, attribute: str) -> Field:
        """Return the field of another record that holds a tuple of these."""
        return Field(
            attribute, lambda each: [*map(self.write, each)], lambda each: (*map(self.read, each),)
        )


def _labels(attribute: str) -> Field:
    return Field(attribute, plain_labels, labels_from_plain)


def _write_notes(notes: tuple[Note, ...]) -> list[tuple[str, str | None]]:
    return [(text, category.__name__ if category else None) for text, category in notes]


def _read_notes(saved: list[tuple[str, str | None]]) -> tuple[Note, ...]:
    return tuple(Note(text, getattr(exceptions, name) if name else None) for text, name in saved)


COHORT = Layout(
    Cohort,
    **{name: name for name in COLUMNS},
    index=_labels("index"),
    variables=Field("variables", frame_to_plain, frame_from_plain),
)
NEW_ROWS = Layout(
    NewRows,
    design="design",
    offset="offset",
    group="group",
    stratum="stratum",
    complete="complete",
    entry="entry",
    given="given",
    log_frailty="log_frailty",
    weight="weight",
    index=_labels("index"),
)
ENCODING = Layout(
    Encoding,
    kinds="kinds",
    fitted=Field("fitted", deepcopy, deepcopy),
    terms="terms",
    levels="levels",
    strata="strata",
    offsets="offsets",
    group_column="group_column",
    matrix_columns="matrix_columns",
)
DATA_OPTIONS = Layout(
    DataOptions,
    outcome="outcome",
    columns="columns",
    subset="subset",
    has_listed_subset="has_listed_subset",
    zero_times="zero_times",
    missing="missing",
    fitted=Field("fitted", deepcopy, deepcopy),
)
NESTING = Layout(
    Nesting,
    column="column",
    labels=_labels("labels"),
    of_group="of_group",
    own_labels=_labels("own_labels"),
)
SCHEMA = Layout(
    Schema,
    formula="formula",
    outcome="outcome",
    event_definition="event_definition",
    names="names",
    terms="terms",
    factor_levels="factor_levels",
    group_name="group_name",
    group_labels=_labels("group_labels"),
    strata_name="strata_name",
    stratum_labels="stratum_labels",
    variable_names="variable_names",
    categorical_variables="categorical_variables",
    n_dropped="n_dropped",
    notes="notes",
    recipe=ENCODING.at("encoding"),
    id_name="id_name",
    count_name="count_name",
    timing="timing",
    reading=DATA_OPTIONS.at("data_options"),
    nesting=NESTING.at("nesting"),
)
TIME_VARYING_EFFECTS = Layout(
    TimeVaryingEffects, timing="timing", levels="levels", risk_time="risk_time"
)
SPECIFICATION = Layout(
    Specification,
    frailty=Field("frailty", lambda frailty: frailty.name, frailty_named),
    has_entry_times="has_entry_times",
    left_truncation="left_truncation",
    centre="centre",
    time_unit="time_unit",
    earliest_entry="earliest_entry",
    changing=TIME_VARYING_EFFECTS.at("time_varying"),
    ties="ties",
    is_nested="is_nested",
)
OPTIONS = Layout(
    Options,
    n_clusters="n_clusters",
    n_neighbors="n_neighbors",
    penalty="penalty",
    solver="solver",
    lambda0="lambda0",
    tol_similarity="tol_similarity",
    tol_loglike="tol_loglike",
    maxiter="maxiter",
    maxiter_inner="maxiter_inner",
    cov_type="cov_type",
    cluster_on="cluster_on",
)
POSTERIOR = Layout(
    Posterior,
    events="events",
    expected="expected",
    expected_gradient="expected_gradient",
    log_frailty="log_frailty",
    log_frailty_gradient="log_frailty_gradient",
)
CLUSTERS = Layout(
    ClusterSummary,
    n_neighbors="n_neighbors",
    n_components="n_components",
    sizes="sizes",
    events="events",
    with_event="with_event",
    lowest="lowest",
    mean="mean",
    highest="highest",
    silhouettes="silhouettes",
    boundaries="boundaries",
    silhouette_by_count="silhouette_by_count",
    mean_design="mean_design",
)
SUBGROUPS = Layout(
    Subgroups,
    positions="positions",
    depths="depths",
    shares="shares",
    means="means",
    spreads="spreads",
    n_distinct="n_distinct",
    cause="cause",
    cause_name="cause_name",
)
ITERATION = Layout(
    Iteration,
    loglike="loglike",
    penalty_term="penalty_term",
    loglike_change="loglike_change",
    similarity_change="similarity_change",
    n_components="n_components",
    trace_weight="trace_weight",
    newton_steps="newton_steps",
)
STEP_BASELINE = Layout(
    StepBaseline,
    times="times",
    bounds="bounds",
    last_follow_up="last_follow_up",
    jumps="jumps",
    unexposed="unexposed",
    slopes="slopes",
    variances="variances",
    bins="bins",
    bin_events="bin_events",
    gaps="gaps",
    covariance="covariance",
    expected_gradient="expected_gradient",
    log_frailty_gradient="log_frailty_gradient",
)
WEIGHTING = Layout(Weighting, events="events", effective_patients="effective_patients")
PEERS = Layout(Peers, is_alone="is_alone", traits="traits")
FIT = Layout(
    Fit,
    names="names",
    working="working",
    covariance="covariance",
    loglike="loglike",
    group_sizes="group_sizes",
    n_rows="n_rows",
    unpenalised_working="unpenalised_working",
    unpenalised_loglike="unpenalised_loglike",
    loglike_without_frailty="loglike_without_frailty",
    found_maximum="found_maximum",
    outer="outer",
    loglikes_at_zero="loglikes_at_zero",
    n_recurrent="n_recurrent",
    n_shared="n_shared",
    peers=PEERS.each_at("peers"),
    options=OPTIONS.at("options"),
    posterior=POSTERIOR.at("posterior"),
    steps=STEP_BASELINE.at("steps"),
    weighting=WEIGHTING.at("weighting"),
    clusters=CLUSTERS.at("clusters"),
    history=ITERATION.each_at("history"),
    notices=Field("notes", _write_notes, _read_notes),
)
CLUSTERING = Layout(
    Clustering,
    labels="labels",
    n_neighbors="n_neighbors",
    n_components="n_components",
    embedding="embedding",
)
ASSIGNMENT = Layout(
    Assignment,
    risks="risks",
    clustering=CLUSTERING.at("clustering"),
)
