"""How each internal record is saved. Those of reports are laid out in the classes that hold them.

A field that is not named here is saved under its own name. The keys belong to the format, so a
field that is renamed keeps its key: write ``old_key="new_attribute"``. A field that is added needs
a value for older files, from the migration in versions.py.
"""

from copy import deepcopy

from hazclust import exceptions
from hazclust._storage.plain import (
    frame_from_plain,
    frame_to_plain,
    labels_from_plain,
    plain_labels,
)
from hazclust._storage.records import Field, Layout
from hazclust.cohort import Cohort, NewRows
from hazclust.design.encoding import Encoding
from hazclust.design.rows.nesting import Nesting
from hazclust.design.schema import Schema, StoredDataOptions
from hazclust.estimation.clusters import ClusterSummary
from hazclust.estimation.fit import Assignment, Fit, Peers, Weighting
from hazclust.estimation.loop import Iteration
from hazclust.estimation.notes import Note
from hazclust.estimation.options import Options
from hazclust.families import frailty_named
from hazclust.graph.clustering import Clustering
from hazclust.graph.cuts.subgroups import Subgroups
from hazclust.likelihood.base import GroupSummary
from hazclust.likelihood.cox.step_baseline import StepBaseline
from hazclust.likelihood.parameters import Specification
from hazclust.likelihood.time_varying import TimeVaryingEffects


def _labels(attribute: str) -> Field:
    return Field(attribute, plain_labels, labels_from_plain)


def _write_notes(notes: tuple[Note, ...]) -> list[tuple[str, str | None]]:
    return [(text, category.__name__ if category else None) for text, category in notes]


def _read_notes(saved: list[tuple[str, str | None]]) -> tuple[Note, ...]:
    return tuple(Note(text, getattr(exceptions, name) if name else None) for text, name in saved)


_FITTED = Field("fitted", deepcopy, deepcopy)

COHORT = Layout(
    Cohort, index=_labels("index"), variables=Field("variables", frame_to_plain, frame_from_plain)
)
NEW_ROWS = Layout(NewRows, index=_labels("index"))
_NESTING = Layout(Nesting, labels=_labels("labels"), own_labels=_labels("own_labels"))
SCHEMA = Layout(
    Schema,
    group_labels=_labels("group_labels"),
    recipe=Layout(Encoding, fitted=_FITTED).at("encoding"),
    reading=Layout(StoredDataOptions, fitted=_FITTED).at("data_options"),
    nesting=_NESTING.at("nesting"),
)
SPECIFICATION = Layout(
    Specification,
    unsaved=["baselines"],  # states.py saves their family and knots
    frailty=Field("frailty", lambda frailty: frailty.name, frailty_named),
    changing=Layout(TimeVaryingEffects, levels="baseline_terms").at("time_varying"),
)
FIT = Layout(
    Fit,
    unsaved=["specification"],  # a result's is its model's
    peers=Layout(Peers).each_at("peers"),
    options=Layout(Options).at("options"),
    posterior=Layout(GroupSummary).at("groups"),
    steps=Layout(StepBaseline, unexposed="efron_reduction").at("steps"),
    weighting=Layout(Weighting).at("weighting"),
    clusters=Layout(ClusterSummary).at("clusters"),
    history=Layout(Iteration).each_at("history"),
    notices=Field("notes", _write_notes, _read_notes),
)
ASSIGNMENT = Layout(Assignment, clustering=Layout(Clustering).at("clustering"))
SUBGROUPS = Layout(Subgroups)
