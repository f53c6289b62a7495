"""A small simulated cohort, and short ways to read it."""

import warnings

import numpy as np
import pandas as pd

from hazclust._messages import Notes
from hazclust.design import readers
from hazclust.design.new_rows.new_data import NewData
from hazclust.design.request import DataOptions
from hazclust.exceptions import DataWarning

N = 120


def simulated_frame(n=N, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "time": rng.integers(2, 400, n).astype(float),
            "status": (rng.random(n) < 0.7).astype(int),
            "age": rng.integers(40, 90, n),
            "bmi": rng.normal(26, 4, n).round(1),
            "sex": rng.choice(["female", "male"], n),
            "stage": rng.choice(["I", "II", "III"], n),
            "ecog": rng.integers(0, 3, n),
            "hospital": rng.choice([f"H{i}" for i in range(6)], n),
        }
    )


def read_formula(formula, data, has_frailty=True, **keywords):
    return readers.read_formula(formula, data, DataOptions(**keywords), has_frailty, Notes())


def read_arrays(endog, exog, groups=None, **keywords):
    return readers.read_arrays(endog, exog, DataOptions(groups=groups, **keywords), True)


def encode(schema, data, **keywords):
    return schema.encode(NewData(data, **keywords))


def read(right="age + sex", data=None, outcome="Surv(time, status)", **keywords):
    data = simulated_frame() if data is None else data
    return read_formula(f"{outcome} ~ {right}", data, **keywords)


def read_quietly(*args, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return read(*args, **keywords)


def with_values(column, values, data=None):
    """The cohort with the first rows of one column replaced by values of any type."""
    data = simulated_frame() if data is None else data
    replaced = [*values, *data[column].tolist()[len(values) :]]
    return data.assign(**{column: pd.Series(replaced, index=data.index)})


def assert_same_cohort(actual, expected):
    for name in ("entry", "exit", "event", "design", "offset", "group", "stratum"):
        np.testing.assert_array_equal(getattr(actual, name), getattr(expected, name), err_msg=name)


def assert_encodes_itself(cohort, schema):
    rows = encode(schema, cohort.variables, marginal=True)
    assert rows.complete.all()
    for name in ("design", "offset", "stratum"):
        np.testing.assert_array_equal(getattr(rows, name), getattr(cohort, name), err_msg=name)


def assert_plain(state):
    if type(state) is dict:
        state = [*state, *state.values()]
    if type(state) in (list, tuple):
        for item in state:
            assert_plain(item)
    elif type(state) is np.ndarray:
        assert state.dtype.kind != "O"
    else:
        assert type(state).__module__ in ("builtins", "datetime", "decimal"), type(state)
        assert type(getattr(state, "tzinfo", None)).__module__ in ("builtins", "datetime")
