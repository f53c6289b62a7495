"""How an output may respond to a change.

A rule takes (output, case, moves) and restates the output in the terms of the unchanged input. It
is applied to both fits, which must then agree. `moves` is that of the change under test.
"""

from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from tests.crossings.by_hand import OF_BASELINE, time_factor
from tests.helpers import numerical_gradient


def same(value, case, moves):
    return value


def time(value, case, moves):
    return value / case.change.unit


def rate(value, case, moves):
    return value * case.change.unit


def risk(value, case, moves):
    """A basis of age has its own origin, so only a plain age moves the level of the risk score."""
    of_age = case.params[is_age(case.params.index)]
    slope = sum(beta * time_factor(name, case.risk_time) for name, beta in of_age.items())
    return value - case.change.shift * slope


def is_age(names):
    """Mark the coefficients of a plain age, also within tvc()."""
    return names.str.match("age($|:)")


def unsplit_count(value, case, moves):
    return value - case.used["origin"].duplicated().sum()


def without(*keys):
    """Leave out of a dict what tells of entry times and ids, which splitting brings."""

    def rule(value, case, moves):
        return {k: v for k, v in value.items() if k not in keys or "row count" not in moves}

    return rule


def loglike(factor=1, events=lambda case: case.group_events.sum()):
    """Each event's density is per unit of time. The partial likelihood has no unit."""

    def rule(value, case, moves):
        has_unit = case.model.baseline != "cox"
        return value + has_unit * factor * events(case) * np.log(case.change.unit)

    return rule


def unless(*moved):
    """The output is not compared under a change that moves one of these."""
    return lambda value, case, moves: None if set(moved) & set(moves) else value


def chain(*rules):
    def rule(value, case, moves):
        for step in rules:
            value = None if value is None else step(value, case, moves)
        return value

    return rule


def parts(rules):
    """Rules for the keys of a dict or the columns of a frame, by patterns such as "a*|b"."""

    def rule(value, case, moves):
        restated = dict(value.items())
        for patterns, own in rules.items():
            for key, part in restated.items():
                if any(fnmatchcase(str(key), pattern) for pattern in patterns.split("|")):
                    restated[key] = None if part is None else own(part, case, moves)
        return restated

    return rule


def per_row(combine="first"):
    """A value for each row used, in their order. `combine` joins the pieces of a split row."""

    def rule(value, case, moves):
        assert value.index.equals(case.used.index), "The labels are not those of the rows used."
        origin = case.used["origin"].to_numpy()
        if len(set(origin)) == len(origin):
            return value.set_axis(origin).sort_index()
        return value.groupby(origin).agg(combine)

    return rule


def as_rows(value, case, moves):
    return pd.DataFrame(value, case.used.index)


def as_groups(value, case, moves):
    return pd.DataFrame(value, case.top_groups)


def per_group(value, case, moves):
    if "compared_with" in value:
        value = value.assign(compared_with=value["compared_with"].replace(case.group_names))
    return value.rename(index=case.group_names).sort_index()


def pairs_of_rows(value, case, moves):
    """Patients with one score are interchangeable as neighbours, so their weights are summed."""
    risks = case.result.risk_score[case.is_first]
    tie = np.unique(risks, return_inverse=True)[1]
    members = np.eye(tie.max() + 1)[tie]
    return members.T @ (value @ members)


def at_times(value, case, moves):
    """Times, and any ages, among the labels."""

    def restated(index):
        levels = {name: index.get_level_values(i) for i, name in enumerate(index.names)}
        if "time" not in levels:
            return index
        levels["time"] = np.round(levels["time"] / case.change.unit, 9)
        if "age" in levels:
            levels["age"] = levels["age"] - case.change.shift
        return pd.MultiIndex.from_arrays(list(levels.values()), names=index.names)

    return value.set_axis(restated(value.index)).set_axis(restated(value.columns), axis=1)


def but_baseline(value, case, moves):
    """For what cannot be carried back, such as a baseline's interval; its covariance can."""
    if "baseline" not in moves:
        return value
    return value[~value.index.str.startswith("baseline.")]


# (a stratum's parameters, the unit, the level of the risk score) -> those of the unchanged input
_BASELINES = {
    "weibull": lambda p, unit, level: [p[0], p[1] * unit ** p[0] * np.exp(level)],
    "gompertz": lambda p, unit, level: [p[0] * unit, p[1] * unit * np.exp(level)],
    "loglogistic": lambda p, unit, level: [p[0] + p[1] * np.log(unit), p[1]],
    "piecewise": lambda p, unit, level: p * unit * np.exp(level),
    "spline": lambda p, unit, level: p * unit * np.exp(level),
}


def _original(values, case):
    names, restated = list(case.params.index), values.copy()
    # tvc() measures its variable from the mean, so there the baseline does not take up a shift.
    is_steady = "age" in names and "age:log(t)" not in names
    level = case.change.shift * values[names.index("age")] if is_steady else 0
    for i, name in enumerate(names):
        if name.endswith(":log(t)"):
            restated[names.index(name[:-7])] += values[i] * np.log(case.change.unit)
    stratum = {i: n.partition("[")[2] for i, n in enumerate(names) if OF_BASELINE.match(n)}
    for label in set(stratum.values()):
        own = [i for i in stratum if stratum[i] == label]
        restated[own] = _BASELINES[case.model.baseline](values[own], case.change.unit, level)
    return restated


def _jacobian(values, case):
    """By complex steps, which lose no digits."""
    return (
        np.array([_original(values + 1e-30j * h, case).imag for h in np.eye(len(values))]).T * 1e30
    )


def parameters(value, case, moves):
    return pd.Series(_original(value.to_numpy(), case), value.index)


def baseline_parameters(value, case, moves):
    params = case.params.copy()
    params["baseline." + value.index] = value.to_numpy()
    return parameters(params, case, moves)["baseline." + value.index]


def covariance(value, case, moves, at=None):
    """A θ on the boundary has a row and column of NaN, which must stay where they are."""
    jacobian = _jacobian(np.asarray(case.params if at is None else at), case)
    restated = jacobian @ np.nan_to_num(value.to_numpy()) @ jacobian.T
    return pd.DataFrame(restated + 0 * value.to_numpy(), value.index, value.columns)


def unpenalised_covariance(value, case, moves):
    return covariance(value, case, moves, case.unpenalised.params)


def gradient(value, case, moves):
    return value @ np.linalg.inv(_jacobian(case.params.to_numpy(), case))


def hessian(sign=1):
    """The chain rule has a term in the score, which is not zero at a penalised estimate."""

    def rule(value, case, moves):
        params = case.params.to_numpy()
        score, back = case.model.score(params), np.linalg.inv(_jacobian(params, case))
        steps = 1e-3 * np.where(params == 0, 1, np.abs(params))
        bend = numerical_gradient(lambda p: score @ back @ _jacobian(p, case), params, steps)
        restated = back.T @ (sign * value - bend) @ back
        if case.feature.has("boundary"):
            # The curvature in θ at zero is a limit, taken by dividing by θ² = 1e-10.
            restated[-1, -1] = float(f"{restated[-1, -1]:.4g}")
        return restated

    return rule
