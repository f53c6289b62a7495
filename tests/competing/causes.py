"""A small simulated cohort with two causes, and fits to it."""

from functools import cache

import pandas as pd

from hazclust import CompetingRisks, datasets
from tests.helpers import model_of

COHORT = datasets.simulate_heart_failure(
    1, n_patients=400, n_hospitals=8, theta=0.6, readmission=True
)
NEW = pd.DataFrame(
    {"age": [70, 95], "gender": ["male", "female"], "resp": [3, 0], "hospital": ["H2", "new"]}
)


def fit(code, terms="age + gender", data=COHORT, times="time", fitting=None, **options):
    model = model_of(data, f"Surv({times}, status == {code}) ~ {terms}", **options)
    return model.fit(**fitting or {"penalty": 0})


@cache
def fits(one="weibull", other="weibull", frailty="gamma"):
    return {
        "death": fit(1, baseline=one, frailty=frailty),
        "back": fit(2, "age + resp", baseline=other, frailty=frailty),
    }


def joined(*arguments, **options):
    return CompetingRisks(fits(*arguments, **options))
