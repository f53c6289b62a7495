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
    if len(fit.group_sizes) == 1:
        is_unsure = fit.specification.has_entry_times and schema.id_name is None
        return "rows" if is_unsure else "patients"
    return "outer " * bool(schema.nesting) + "groups" + " and the patients" * bool(fit.n_shared)


def about_two_levels(meaning: str, schema: Schema) -> str:
    """Say which θ is which."""
    return (
        f"theta is the {meaning} of {schema.group_name} within {schema.outer_name}, and "
        f"theta_outer that of {schema.outer_name}."
    )


def frailty_footnotes(fit: Fit, schema: Schema, facts: Mapping[str, Any]) -> list[str]:
    """Say what each θ is, where its interval comes from, and how its test came out."""
    meaning, names = fit.specification.frailty.theta_meaning, fit.specification.theta_names
    sources = [_interval_source(fit, theta) for theta in fit.thetas]
    if not schema.nesting:
        lines = [
            f"theta is the {meaning}"
            + f"; its interval is from {sources[0]}" * bool(sources[0])
            + "."
        ]
    else:
        text = (
            f"{about_two_levels(meaning, schema)} Each median hazard ratio is of one level alone."
        )
        if sources[0] and sources[0] == sources[1]:
            text += f" Each interval is from {sources[0]}."
        else:
            pairs = zip(names, sources, strict=True)
            text += "".join(f" The interval of {n} is from {where}." for n, where in pairs if where)
        lines = [text]
    lines += filter(None, [theta_caveat(fit)])
    if fit.weighting is not None:
        return [*lines, "There is no test of theta = 0."]
    return lines + [_test(name, facts) for name in names]


def pooled_frailty_footnote(fits: Sequence[Fit], schema: Schema) -> str:
    """Say what each θ is, and in how many imputations it is estimated at zero."""
    specification = fits[0].specification
    meaning = specification.frailty.theta_meaning
    text = about_two_levels(meaning, schema) if schema.nesting else f"theta is the {meaning}."
    for level, name in enumerate(specification.theta_names):
        if at_zero := sum(fit.thetas[level] == 0 for fit in fits):
            subject = name if schema.nesting else "It"
            text += f" {subject} is estimated at 0 in {at_zero} of the {len(fits)} imputations."
    return f"{text} {theta_caveat(fits[0])}".strip()


def _interval_source(fit: Fit, theta: float) -> str:
    if fit.options.cov_type != "robust":
        return "the profile likelihood"
    if theta:
        return "its robust SE"
    return "" if fit.weighting else "the profile likelihood, and is not robust"


def _test(name: str, facts: Mapping[str, Any]) -> str:
    suffix = name.removeprefix("theta")
    if f"frailty_pvalue{suffix}" not in facts:
        return f"No test of {name} = 0, since a likelihood has no maximum."
    return (
        f"Test of {name} = 0: likelihood ratio {facts[f'frailty_statistic{suffix}']:.2f}, "
        f"{p_is(facts[f'frailty_pvalue{suffix}'])}."
    ) + " This test is not robust." * (facts["cov_type"] == "robust")


def about_penalised_theta(fit: Fit) -> list[str]:
    """Say that θ's profile interval is of the unpenalised fit, where the penalty has moved θ."""
    specification = fit.specification
    unpenalised = np.exp(fit.unpenalised_working[list(specification.theta_positions)])
    return [
        f"The interval of {name} is of the unpenalised fit, where {name} is {significant(plain)}; "
        f"penalty={fit.options.penalty:g} moved the estimate to {significant(theta)}."
        for name, theta, plain in zip(
            specification.theta_names, fit.thetas, unpenalised, strict=True
        )
        if not np.isclose(theta, plain, rtol=0.05, atol=1e-3)
        and (fit.options.cov_type != "robust" or (theta == 0 and fit.weighting is None))
    ]


def boundary_notes(fit: Fit, schema: Schema) -> list[str]:
    """Explain each θ that is estimated at zero."""
    interval = "it has no upper limit" if fit.weighting else "its interval is one-sided"
    cases = [("the groups", "frailty", "Every group's frailty")]
    if schema.nesting:
        cases = [
            (
                f"the groups of one {schema.outer_name}",
                "their frailty",
                "Every group's own frailty",
            ),
            ("the outer groups", "their frailty", "Every outer group's frailty"),
        ]
    return [
        f"{name} is on the boundary, at 0: {who} differ no more than by chance, and this is the "
        f"fit without {what}. {name} has no standard error there, and {interval}. {each} is then "
        f"1, with the interval [1, 1]; that restates {name} = 0, and does not show that the groups "
        "are alike."
        for name, theta, (who, what, each) in zip(
            fit.specification.theta_names, fit.thetas, cases, strict=False
        )
        if theta == 0
    ]
