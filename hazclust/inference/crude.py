"""Each effect fitted alone, on the rows and groups of the whole model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hazclust.cohort import Cohort
from hazclust.design.fitted_terms import FittedTerm, effects_of, matrix_terms
from hazclust.design.schema import Schema
from hazclust.estimation.fit import Fit
from hazclust.estimation.fitting import infinite_coefficients
from hazclust.estimation.refit import refit
from hazclust.inference.contrasts import Coefficients
from hazclust.inference.estimates import Estimates
from hazclust.likelihood.build import build_likelihood
from hazclust.likelihood.time_varying import TimeVaryingEffects


def crude_fits(
    fit: Fit, schema: Schema, cohort: Cohort
) -> Iterator[tuple[FittedTerm, Fit, Coefficients, list[int]]]:
    """Yield each effect with its fit, its own coefficients, and its columns without an estimate."""
    for term, others in _marginal_terms(schema):
        columns = [*term.columns, *others]
        rows = replace(cohort, design=np.asfortranarray(cohort.design[:, columns]))
        timing = [fit.specification.timing[j] for j in columns] if schema.timing else []
        time_varying = None
        if any(timing):
            baselines, times = fit.specification.baselines, cohort.exit[cohort.event]
            time_varying = TimeVaryingEffects.for_events(timing, baselines, times)
        specification = replace(
            fit.specification, centre=fit.specification.centre[columns], time_varying=time_varying
        )
        names = specification.names([schema.names[j] for j in columns], schema.stratum_labels)
        likelihood = build_likelihood(rows, specification)
        alone, own = refit(fit, likelihood, names, penalty=0.0)[0], len(term.columns)
        full = Estimates(alone).coefficients()
        coefficients = full._replace(
            values=full.values[:own], covariance=full.covariance[:own, :own]
        )
        infinite = [columns[j] for j in infinite_coefficients(alone, likelihood) if j < own]
        yield term, alone, coefficients, infinite


def _marginal_terms(schema: Schema) -> Iterator[tuple[FittedTerm, Sequence[int]]]:
    """Yield each effect with the columns that must be fitted with it: an interaction's margins."""
    terms = effects_of(schema)
    if schema.encoding.matrix_columns is not None:
        joined = matrix_terms(schema)
        for term in terms:  # a patsy factor is several columns
            label = next(k for k, columns in joined.items() if term.columns[0] in columns)
            within = [k for k in joined if set(k.split(":")) <= set(label.split(":"))]
            yield term, [j for k in within for j in joined[k] if j not in term.columns]
        return
    for term in terms:
        margins = [
            other
            for other in terms
            if len(other.members) < len(term.members) and set(other.sources) <= set(term.sources)
        ]
        yield term, [column for other in margins for column in other.columns]
