"""What a summary says of the frailties' variances."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hazclust._messages import counted
from hazclust.design.schema import Schema
from hazclust.estimation.fit import Fit
from hazclust.report.numbers import p_is, significant


def theta_caveat(fit: Fit) -> str:
    """Say why θ and the frailties do not measure how the groups differ; empty if they do."""
    if not fit.specification.has_frailty:
        return ""
    weights = "Weights bias theta and distort the frailties; do not report them."
    recurrent = (
        "The frailties and theta are inflated by the recurrent events of "
        f"{counted(fit.n_recurrent, 'patient')}."
    )
    return " ".join([weights] * fit.has_unequal_weights + [recurrent] * bool(fit.n_recurrent))


def robust_units(fit: Fit, schema: Schema) -> str:
    """Name the units that robust standard errors take as independent."""
    if fit.grouping.n_groups == 1:
        return row_unit(fit, schema).lower()
    return "outer " * fit.grouping.is_nested + "groups" + " and the patients" * bool(fit.n_shared)


def row_unit(fit: Fit, schema: Schema) -> str:
    """Name what is counted. With entry times and no id, nothing says that a row is a patient."""
    return "Rows" if fit.specification.has_entry_times and schema.id_name is None else "Patients"


def frailty_footnotes(fit: Fit, schema: Schema, model: Mapping[str, Any]) -> list[str]:
    """Say what each θ is, where its interval comes from, and how its test came out."""
    text, sources = _meaning(fit, schema), {v.name: _source(fit, v.theta) for v in fit.variances}
    first = sources["theta"]
    if not fit.grouping.is_nested:
        text += f"; its interval is from {first}." if first else "."
    else:
        text += ". Each median hazard ratio is of one level alone."
        if first and first == sources["theta_outer"]:
            text += f" Each interval is from {first}."
        else:
            text += "".join(f" The interval of {n} is from {s}." for n, s in sources.items() if s)
    lines = [text, *filter(None, [theta_caveat(fit)])]
    if fit.lacks("likelihood"):
        return [*lines, "There is no test of theta = 0."]
    return lines + [_test(name, model) for name in sources]


def pooled_frailty_footnote(fits: Sequence[Fit], schema: Schema) -> str:
    """Say what each θ is, and in how many imputations it is estimated at zero."""
    text = f"{_meaning(fits[0], schema)}."
    for variance in fits[0].variances:
        if at_zero := sum(fit.thetas[variance.level] == 0 for fit in fits):
            subject = variance.name if fits[0].grouping.is_nested else "It"
            text += f" {subject} is estimated at 0 in {at_zero} of the {len(fits)} imputations."
    return f"{text} {theta_caveat(fits[0])}".strip()


def _meaning(fit: Fit, schema: Schema) -> str:
    text, outer = f"theta is the {fit.specification.frailty.theta_meaning}", schema.outer_name
    if fit.grouping.is_nested:
        text += f" of {schema.group_name} within {outer}, and theta_outer that of {outer}"
    return text


def _source(fit: Fit, theta: float) -> str:
    """Say where the interval of this θ comes from; empty if it has none."""
    if fit.options.cov_type != "robust":
        return "the profile likelihood"
    if theta:
        return "its robust SE"
    return "" if fit.lacks("likelihood") else "the profile likelihood, and is not robust"


def _test(name: str, model: Mapping[str, Any]) -> str:
    suffix = name.removeprefix("theta")
    if f"frailty_pvalue{suffix}" not in model:
        return f"No test of {name} = 0, since a likelihood has no maximum."
    return (
        f"Test of {name} = 0: likelihood ratio {model[f'frailty_statistic{suffix}']:.2f}, "
        f"{p_is(model[f'frailty_pvalue{suffix}'])}."
    ) + " This test is not robust." * (model["cov_type"] == "robust")


def about_penalised_theta(fit: Fit) -> list[str]:
    """Say that θ's profile interval is of the unpenalised fit, where the penalty has moved θ."""
    unpenalised = [np.exp(fit.unpenalised_working[v.position]) for v in fit.variances]
    return [
        f"The interval of {v.name} is of the unpenalised fit, where {v.name} is "
        f"{significant(plain)}; penalty={fit.options.penalty:g} moved the estimate to "
        f"{significant(v.theta)}."
        for v, plain in zip(fit.variances, unpenalised, strict=True)
        if not np.isclose(v.theta, plain, rtol=0.05, atol=1e-3)
        and (fit.options.cov_type != "robust" or (v.theta == 0 and not fit.lacks("likelihood")))
    ]


def boundary_notes(fit: Fit, schema: Schema) -> list[str]:
    """Explain each θ that is estimated at zero."""
    interval = "it has no upper limit" if fit.lacks("likelihood") else "its interval is one-sided"
    what, who, each = "frailty", ["the groups"], ["group's"]
    if fit.grouping.is_nested:
        what, each = "their frailty", ["group's own", "outer group's"]
        who = [f"the groups of one {schema.outer_name}", "the outer groups"]
    return [
        f"{v.name} is on the boundary, at 0: {who[v.level]} differ no more than by chance, and "
        f"this is the fit without {what}. {v.name} has no standard error there, and {interval}. "
        f"Every {each[v.level]} frailty is then 1, with the interval [1, 1]; that restates "
        f"{v.name} = 0, and does not show that the groups are alike."
        for v in fit.variances
        if v.theta == 0
    ]
