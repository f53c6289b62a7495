"""The former name of `fitted_constants`."""

from hazclust.formula.fitted_constants import note_fitted_constants

note_learnt = note_fitted_constants
