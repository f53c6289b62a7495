"""The same model on other rows, and fits pooled over imputations."""

import io
from functools import cache

import numpy as np

from hazclust import PooledResults, pool
from tests.crossings import rules as r
from tests.crossings.methods import Method
from tests.crossings.methods_effects import at
from tests.crossings.warnings_due import saying


def with_data(c, frame):
    with saying(*c.warnings_of_model(c.keywords)):
        return c.model.with_data(frame)


@cache
def imputed(c):
    """Two fits, the second with other ages for a fifth of the patients."""
    fits = []
    for shift in (0, 0.7):
        frame = c.data.assign(age=c.data["age"] + shift * (c.data["patient"] % 5 == 0))
        with saying(c.feature.warns):
            fits.append(with_data(c, frame).fit(penalty=0, cov_type=c.result.cov_type))
    return fits


def saved(c):
    file = io.BytesIO()
    pool(imputed(c)).save(file, remove_data=True)
    return figures(c, PooledResults.load(io.BytesIO(file.getvalue())))


def figures(c, found):
    contrast = found.contrast({"age": c.ages[1]}, {"age": c.ages[0]}, at(c), c.times[0])
    return {
        **contrast[["coef", "se", "df", "fmi"]].iloc[0],
        "male": found.wald_test_terms().table["pvalue"].iloc[1],
        "theta": found.params.get("frailty.theta", 0.0),
    }


def pooled_by_hand(c, h):
    ages = {"age": c.ages[1]}, {"age": c.ages[0]}
    each = [fit.contrast(*ages, at(c), c.times[0]).iloc[0] for fit in imputed(c)]
    coef, se = np.array([row[["coef", "se"]] for row in each]).T
    return {"coef": coef.mean(), "se": np.sqrt(np.mean(se**2) + 1.5 * coef.var(ddof=1))}


METHODS = {
    "model.with_data": Method(lambda c: with_data(c, c.data).loglike(c.params), r.loglike()),
    "hazclust.pool": Method(lambda c: figures(c, pool(imputed(c)))),
    "hazclust.pool saved": Method(saved),
}
TRUTHS = {
    "model.with_data": lambda c, h: c.result.llf,
    "hazclust.pool": pooled_by_hand,
    "hazclust.pool saved": pooled_by_hand,
}
