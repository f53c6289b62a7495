"""Formulas and data in, one frozen record of clean arrays out. Nothing here is public."""

from hazclust.formula.keywords import reject_unknown_keywords
from hazclust.formula.plain import frame_from_plain, frame_to_plain, labels_from_plain, plain_labels
from hazclust.formula.readers import read_arrays, read_formula
from hazclust.formula.records import Cohort, NewRows
from hazclust.formula.schema import Schema
from hazclust.formula.table import aligned_frame

__all__ = [
    "Cohort",
    "NewRows",
    "Schema",
    "aligned_frame",
    "frame_from_plain",
    "frame_to_plain",
    "labels_from_plain",
    "plain_labels",
    "read_arrays",
    "read_formula",
    "reject_unknown_keywords",
]
