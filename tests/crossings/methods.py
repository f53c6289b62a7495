"""The table of methods: how each is called, how it responds to a change, and when it refuses.

A key is a public name, then any words that tell its variants apart. `c` is a `Case`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from hazclust import split_follow_up
from tests.crossings import rules as r
from tests.crossings.changes import saved_and_loaded
from tests.crossings.drawing import (
    drawn,
    frailties_by_label,
    residuals_in_order,
    stacks_by_label,
    without_doubled_points,
)


@dataclass(frozen=True)
class Method:
    call: Callable | None = None  # by default the attribute, called if it is a method
    rule: Callable = r.same
    needs: tuple = ()  # keys of REFUSALS
    none_without: tuple = ()  # it is None under a feature that lacks one of these
    warns: dict = field(default_factory=dict)  # by trait, what the warning says
    blank: dict = field(default_factory=dict)  # by trait, the cells that may be NaN
    depends_on: tuple = ()  # it is not compared under a change that moves one of these


SHARES = [0.02, 0.04]  # so small that every curve falls that far within the follow-up
ROWS, CLUSTERS = ("rows",), ("rows", "clusters")
STEADY = ("rows", "steady covariates")  # all but age, which is the exposure
NOT_ROBUST = {"robust": 'ignores cov_type="robust"'}
NO_RATIOS = {"curve": "belong to a curve"}
NO_THETA_ERROR = {"boundary": "theta"}
NO_TEST = {"always": "baseline|theta"}
AS_ROWS = r.chain(r.as_rows, r.per_row())
GROUP_SCORES = r.chain(r.gradient, r.as_groups, r.per_group)
GROUP_LOGLIKES = r.loglike(events=lambda c: c.group_events)
LIKELIHOODS = {"llf|loglike": r.loglike(), "aic|bic": r.loglike(-2)}
OUTCOME = r.chain(
    lambda value, c, moves: dict(zip(c.outcome, value.T, strict=True)),
    lambda columns, c, moves: {"entry": 0 * columns["time"]} | columns,
    r.parts({"entry|time": r.time, "*": r.as_rows}),
    r.parts({"entry": r.per_row("min"), "time|status": r.per_row("max")}),
)
DESIGN = r.chain(
    lambda value, c, moves: value - c.change.shift * r.is_age(c.params.index[: value.shape[1]]),
    AS_ROWS,
)


def attributes(owner, names, **declared):
    return {f"{owner}.{name}": Method(**declared) for name in names.split()}


def pick(value, names):
    return {name: attrgetter(name)(value) for name in names.split()}


def contrast(test):
    return {"statistic": test.statistic, "pvalue": test.pvalue}


def at_estimate(name, rule):
    return Method(lambda c: getattr(c.model, name)(c.params), rule, ROWS)


ESTIMATES = {
    **attributes(
        "result",
        "theta theta_outer kendall_tau median_hazard_ratio n_patients n_events n_groups cov_type "
        "converged df_model df_modelwc df_resid use_t scale k_constant",
    ),
    "result.mle_settings": Method(blank={"no clusters": "n_neighbors"}),
    "result.nobs": Method(rule=r.unsplit_count),
    "result.params": Method(rule=r.parameters),
    "result.baseline_params": Method(rule=r.baseline_parameters),
    "result.bse": Method(rule=r.but_baseline, blank=NO_THETA_ERROR),
    **attributes("result", "tvalues pvalues", blank=NO_TEST),
    **attributes(
        "result", "cov_params normalized_cov_params", rule=r.covariance, blank=NO_THETA_ERROR
    ),
    "result.covjac": Method(rule=r.covariance, needs=("rows", "units"), blank=NO_THETA_ERROR),
    "result.bsejac": Method(rule=r.but_baseline, needs=("rows", "units"), blank=NO_THETA_ERROR),
    "result.covjhj": Method(rule=r.covariance, needs=ROWS, blank=NO_THETA_ERROR),
    "result.bsejhj": Method(rule=r.but_baseline, needs=ROWS, blank=NO_THETA_ERROR),
    "result.frailties": Method(rule=r.per_group),
    "result.outer_frailties": Method(rule=r.per_group, none_without=("outer level",)),
    "result.llf": Method(rule=r.loglike()),
    **attributes("result", "aic bic", rule=r.loglike(-2)),
    "result.mle_retvals": Method(
        rule=r.parts({"fopt": r.loglike(-1, lambda c: c.group_events.sum() / c.result.n_patients)})
    ),
    "result.history": Method(rule=r.parts(LIKELIHOODS), blank={"always": "lambda"}),
    "result.score_obsv": Method(rule=GROUP_SCORES, needs=ROWS),
    "result.hessv": Method(rule=r.hessian(), needs=ROWS),
    "result.endog": Method(rule=OUTCOME, none_without=ROWS),
    "result.exog": Method(rule=DESIGN, none_without=ROWS),
    "result.model": Method(lambda c: type(c.result.model).__name__),
}

INFERENCE = {
    "result.conf_int": Method(rule=r.but_baseline),
    "result.conf_int wald": Method(lambda c: c.result.conf_int(0.1, method="wald"), r.but_baseline),
    "result.hazard_ratios": Method(warns=NO_RATIOS),
    "result.hazard_ratios profile": Method(
        lambda c: c.result.hazard_ratios(method="profile"), needs=ROWS, warns=NOT_ROBUST | NO_RATIOS
    ),
    "result.test_frailty": Method(needs=("frailty",), warns=NOT_ROBUST),
    "result.test_frailty outer": Method(
        lambda c: c.result.test_frailty(level="outer"),
        needs=("outer level", "frailty"),
        warns=NOT_ROBUST,
    ),
    "result.compare_lr_test": Method(
        lambda c: c.result.compare_lr_test(c.smaller), needs=ROWS, warns=NOT_ROBUST
    ),
    "result.t_test": Method(lambda c: contrast(c.result.t_test("male = 0"))),
    "result.wald_test": Method(lambda c: contrast(c.result.wald_test("male = 0"))),
    "result.wald_test_terms": Method(lambda c: c.result.wald_test_terms().table),
    "result.t_test_pairwise": Method(
        lambda c: c.result.t_test_pairwise("factor(stage)").result_frame, needs=("factor",)
    ),
    "result.summary": Method(
        lambda c: c.result.summary().tables,
        r.parts(
            {
                "model": r.chain(
                    lambda table, c, moves: table["value"],
                    r.parts(LIKELIHOODS | {"nobs": r.unsplit_count, "risk_time": r.time}),
                    r.without("has_entry_times", "n_patients", "formula"),
                ),
                "baseline": r.chain(
                    r.parts({"estimate": r.baseline_parameters}),
                    r.parts({"se|lower|upper": r.unless("baseline")}),
                ),
                "clusters": r.parts({"risk_*": r.risk}),
            }
        ),
        blank={"always": "se/(kendall|median)", "boundary": "se/theta", "weighted": "[ab]ic"},
    ),
    "result.summary as text": Method(
        lambda c: str(c.result.summary()), depends_on=("baseline", "row count")
    ),
    "result.summary2": Method(
        lambda c: c.result.summary2().tables[1],
        r.but_baseline,
        blank={"always": r"z\|?/(baseline|frailty)", "boundary": "Err./frailty"},
    ),
}


def prediction(which, scale, **arguments):
    """The rows of `predict` and `get_prediction`. An argument may be a function of the case."""

    def keywords(c):
        times = {"risk": None, "quantile": SHARES}.get(which, c.times)
        given = {key: value(c) if callable(value) else value for key, value in arguments.items()}
        return {"which": which, "times": times, **given}

    name = " ".join([which, *arguments])
    labelled, columns = r.chain(r.at_times, scale), {"*": scale}
    needs = ("hazard",) * (which == "hazard")
    if which == "risk":
        # The score is relative to a patient whose covariates are zero, and so is its error.
        labelled, columns = scale, {"predicted": scale, "se|lower|upper": r.unless("zero")}
    return {
        f"result.predict {name}": Method(
            lambda c: c.result.predict(**keywords(c)), r.chain(labelled, r.per_row()), ROWS + needs
        ),
        f"result.get_prediction {name}": Method(
            lambda c: c.result.get_prediction(**c.new, **keywords(c)).summary_frame(),
            r.chain(r.at_times, r.parts(columns)),
            needs,
            blank={"no hazard": "upper"} if which == "quantile" else {},  # past the follow-up
        ),
    }


def standardized(which, scale, **arguments):
    def call(c):
        given = {key: value(c) for key, value in arguments.items()}
        return getattr(c.result, f"standardized_{which}")("age", c.times[1:], c.ages[:1], **given)

    name = " ".join([f"result.standardized_{which}", *arguments])
    return {name: Method(call, r.chain(r.at_times, scale), STEADY)}


ENTRY, GIVEN = {"entry": lambda c: c.entry}, {"given": lambda c: c.given}
FRAILTY = {"frailty": lambda c: 1.5}
OWN_GIVEN = {"given": lambda c: c.entry + c.data["dose"] * c.change.unit}
PREDICTIONS = {
    **prediction("survival", r.same, **ENTRY),
    **prediction("survival", r.same, **GIVEN),
    **prediction("survival", r.same, **FRAILTY),
    **prediction("survival", r.same, marginal=True, **ENTRY, **GIVEN),
    **prediction("hazard", r.rate, **ENTRY, **GIVEN),
    **prediction("rmst", r.time, marginal=True, **ENTRY, **GIVEN),
    **prediction("quantile", r.time, **GIVEN, **FRAILTY),
    **standardized("survival", r.same, **ENTRY, **OWN_GIVEN),
    **standardized("survival", r.same, **FRAILTY),
    **standardized("rmst", r.time, **ENTRY, **GIVEN),
    **prediction("risk", r.risk),
    **prediction("survival", r.same),
    **prediction("survival", r.same, marginal=True),
    **prediction("hazard", r.rate),
    **prediction("cumulative_hazard", r.same),
    **prediction("rmst", r.time, marginal=True),
    **prediction("quantile", r.time),
    "result.predict late quantile": Method(
        lambda c: c.result.predict(which="quantile", times=[0.6]),
        r.chain(r.time, r.per_row()),
        ROWS,
    ),
    "result.predict new rows": Method(
        lambda c: c.result.predict(**c.new, which="survival", times=c.times), r.at_times
    ),
    "result.predict cluster": Method(
        lambda c: c.result.predict(**c.new, which="cluster"), needs=("clusters",)
    ),
    "result.standardized_survival": Method(
        lambda c: c.result.standardized_survival("age", c.times, c.ages), r.at_times, STEADY
    ),
    "result.standardized_survival usual values": Method(
        lambda c: c.result.standardized_survival("male", c.times), r.at_times, (*ROWS, "steady age")
    ),
    "result.standardized_rmst": Method(
        lambda c: c.result.standardized_rmst("age", c.times[:1], c.ages[:1]),
        r.chain(r.at_times, r.time),
        STEADY,
    ),
}


def _profile(table, c, moves):
    variable, statistic = (table.index.get_level_values(n) for n in ("variable", "statistic"))
    table = table.sub(c.change.shift * ((variable == "age") & (statistic != "sd")), axis=0)
    return table.div(np.where(variable == "follow-up", c.change.unit, 1), axis=0)


DIAGNOSTICS = {
    **attributes(
        "result",
        "n_clusters n_neighbors n_components silhouette silhouette_reference",
        none_without=("clusters",),
    ),
    "result.risk_score": Method(rule=r.chain(r.risk, r.per_row()), none_without=ROWS),
    **attributes("result", "clusters silhouette_samples", rule=r.per_row(), none_without=CLUSTERS),
    "result.similarity": Method(rule=r.pairs_of_rows, none_without=CLUSTERS),
    "result.silhouette_table": Method(needs=("clusters",), blank={"split graph": "silhouette"}),
    "result.cluster_profile": Method(rule=_profile, needs=CLUSTERS),
    "result.cluster_by_group": Method(rule=r.per_group, needs=CLUSTERS),
    "result.residuals": Method(rule=r.per_row("sum"), needs=ROWS),
    "result.residuals cox_snell": Method(
        lambda c: c.result.residuals("cox_snell"), r.per_row("sum"), ROWS
    ),
    "result.residuals deviance": Method(
        lambda c: c.result.residuals("deviance"), r.per_row(), ROWS, depends_on=("row count",)
    ),
    "result.test_proportional_hazards": Method(needs=ROWS, warns=NOT_ROBUST),
    "result.concordance": Method(needs=ROWS),
    "result.concordance marginal": Method(lambda c: c.result.concordance(True), needs=ROWS),
}


def bootstrap(c):
    found = c.result.bootstrap(2, seed=1, progress=False)
    replicates = {f"replicate {i}": row for i, row in found.replicates.iterrows()}
    clusters = pick(found, "stability membership") if c.result.n_clusters else {}
    return pick(found, "params failures") | replicates | clusters


def cross_validation(by, **declared):
    def call(c):
        found = c.result.cross_validate(2, by=by, seed=1, progress=False)
        return pick(found, "clusters table concordance agreement pvalue by measures")

    rule = r.parts({"clusters": r.per_row(), "measures": lambda table, c, moves: table.to_numpy()})
    return Method(call, rule, blank={"no clusters": "^(?!measures)"}, **declared)


def selection(c):
    found = c.select()
    if c.has("split graph"):
        assert found.best is None and not found.table["converged"].any()
        return {"table": found.table}
    marks = drawn(found.plot)
    if "imshow 0 shade" in marks:  # a setting is blank just where it did not converge
        shades = marks["imshow 0 shade"]
        assert np.isnan(shades).ravel().tolist() == (~found.table["converged"]).tolist()
        marks["imshow 0 shade"] = np.nan_to_num(shades)
    return {"table": found.table, "best": found.best.params, "plot": marks}


# A seed draws positions among the sorted groups, and among the rows of each for patients' folds.
RESAMPLING = {
    "result.bootstrap": Method(
        bootstrap,
        r.parts({"params|replicate *": r.parameters, "membership": r.per_row()}),
        ("rows", "groups", "separate groups"),
        depends_on=("group order",),
    ),
    "result.cross_validate by group": cross_validation(
        "group", needs=("rows", "groups", "separate groups"), depends_on=("group order",)
    ),
    "result.cross_validate by patient": cross_validation(
        "patient", needs=ROWS, depends_on=("group order", "row order")
    ),
    "hazclust.select": Method(
        selection,
        r.parts(
            {
                "table": r.parts(LIKELIHOODS),
                "best": r.parameters,
                "plot": r.parts({"text * text": r.unless("times")}),  # it may show the AIC
            }
        ),
        blank={
            "no clusters": "table/(n_neighbors|n_clusters|silhouette)",
            "weighted": "table/[ab]ic",
        },
    ),
}


def plot(name, rule=r.same, needs=(), read=lambda marks: marks):
    call = lambda c: read(drawn(getattr(c.result, name)))  # noqa: E731
    return {f"result.{name}": Method(call, rule, needs)}


PLOTS = {
    **plot("plot_frailties", r.per_group, read=frailties_by_label),
    **plot("plot_survival", r.parts({"* x": r.time}), ROWS, without_doubled_points),
    **plot("plot_risk_scores", r.parts({"* x": r.risk}), CLUSTERS),
    **plot("plot_cluster_by_group", r.per_group, CLUSTERS, stacks_by_label),
    **plot("plot_silhouettes", needs=CLUSTERS),
    **plot("plot_cox_snell", needs=ROWS),
    **plot(
        "plot_schoenfeld",
        r.parts({"set_xticks * labels": r.unless("times")}),
        ROWS,
        residuals_in_order,
    ),
    **plot("plot_baseline", r.parts({"* x": r.time}), ROWS),
    **plot("plot_convergence", needs=("clusters",)),
}


def predicted_without_data(c):
    result = saved_and_loaded(c.result, remove_data=True)
    return result.predict(**c.new, which="survival", times=c.times)


def split_at_times(c):
    entry = "entry" if "entry" in c.outcome else None
    return split_follow_up(c.used, "time", "status", c.times, entry)


def _by_period(rows, c, moves):
    ends = {"entry": "min", "time": "max", "status": "sum"}
    joined = rows.groupby(["origin", "period"]).agg(ends)
    return joined / [c.change.unit, c.change.unit, 1]


FILES = {
    "hazclust.split_follow_up": Method(split_at_times, _by_period),
    **attributes(
        "result", "save load", call=lambda c: saved_and_loaded(c.result).params, rule=r.parameters
    ),
    "result.remove_data": Method(predicted_without_data, r.at_times),
}


def score_beside_the_estimate(c):
    """At the estimate it is little more than what the last step of the search left."""
    return c.model.score(c.params + 0.1 * (c.params.index == "male"))


MODEL = {
    **attributes(
        "model",
        "baseline frailty exog_names df_model k_constant k_extra nparams",
    ),
    "model.endog_names": Method(depends_on=("row count",)),
    "model.formula": Method(none_without=("formula",), depends_on=("row count",)),
    "model.df_resid": Method(blank={"no rows": ""}),
    "model.data": Method(lambda c: pick(c.model.data, "xnames ynames"), r.without("ynames")),
    "model.knots": Method(
        lambda c: c.model.knots if isinstance(c.model.knots, dict) else {"": c.model.knots},
        r.parts({"*": lambda knots, c, moves: np.divide(knots, c.change.unit)}),
    ),
    "model.endog": Method(rule=OUTCOME, none_without=ROWS),
    "model.exog": Method(rule=DESIGN, none_without=ROWS),
    "model.initialize": Method(lambda c: c.model.initialize() or c.model.nparams),
    "model.from_formula": Method(lambda c: c.build(c.feature.terms).exog, DESIGN),
    "model.fit": Method(
        lambda c: pick(c.unpenalised, "params normalized_cov_params"),
        r.parts({"params": r.parameters, "*cov_params": r.unpenalised_covariance}),
        ROWS,
        blank=NO_THETA_ERROR,
    ),
    "model.loglike": at_estimate("loglike", r.loglike()),
    "model.nloglike": at_estimate("nloglike", r.loglike(-1)),
    "model.loglikeobs": at_estimate(
        "loglikeobs", r.chain(GROUP_LOGLIKES, r.as_groups, r.per_group)
    ),
    "model.score": Method(score_beside_the_estimate, r.gradient, ROWS),
    "model.score_obs": at_estimate("score_obs", GROUP_SCORES),
    "model.hessian": at_estimate("hessian", r.hessian()),
    "model.information": at_estimate("information", r.hessian(-1)),
}

METHODS = ESTIMATES | INFERENCE | PREDICTIONS | DIAGNOSTICS | RESAMPLING | PLOTS | FILES | MODEL
