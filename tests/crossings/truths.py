"""What methods must return for the unchanged input, by the keys of the table of methods.

Each entry takes the case `c` and its figures by hand `h`. A dict checks those parts only.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special, stats

from tests.crossings.by_hand import by_hand
from tests.crossings.drawing import drawn
from tests.crossings.methods import SHARES
from tests.helpers import numerical_gradient

Z = stats.norm.ppf(0.975)


def errors(covariance):
    return np.sqrt(np.diag(covariance))


def with_new_rows(c, h):
    """The new rows are rows of the fit, put in other groups."""
    rows = c.used.index.get_indexer(c.new_rows.index)
    is_nested = "within" in c.keywords
    outer = list(h.outer_labels).index(c.new_rows["country"].iloc[-1]) if is_nested else None
    moved, groups = h.in_new_group(rows, outer), {label: i for i, label in enumerate(h.labels)}
    moved.group[rows] = [groups.get(label, len(h.d)) for label in c.new_rows["hospital"]]
    return moved, rows


def for_new_rows(c, h, which, **conditions):
    moved, rows = with_new_rows(c, h)
    return moved.predicted(which, c.times, **conditions)[rows]


def new_quantiles(c, h, **conditions):
    """Only the steps of the Cox baseline give these outright."""
    if c.model.baseline != "cox":
        return {}
    moved, rows = with_new_rows(c, h)
    return {"predicted": moved.quantiles(SHARES, None, **conditions)[rows]}


def conditional(which, *names):
    """The truths of `predict` and `get_prediction` with these arguments."""

    def conditions(c):
        known = {"marginal": True, "entry": c.entry, "given": c.given, "frailty": 1.5}
        return {name: known[name] for name in names}

    key = " ".join([which, *names])
    return {
        f"result.predict {key}": lambda c, h: h.predicted(which, c.times, **conditions(c)),
        f"result.get_prediction {key}": lambda c, h: {
            "predicted": for_new_rows(c, h, which, **conditions(c))
        },
    }


def hazard_ratios(c, h):
    beta, se = c.params.iloc[: c.result.df_model], c.result.bse.iloc[: c.result.df_model]
    limits = {"lower": np.exp(beta - Z * se), "upper": np.exp(beta + Z * se)}
    return {"hazard_ratio": np.exp(beta), "p": 2 * stats.norm.sf(abs(beta / se)), **limits}


def deviance_residuals(c, h):
    martingale = h.event - h.cox_snell
    return np.sign(martingale) * np.sqrt(-2 * (martingale + special.xlogy(h.event, h.cox_snell)))


def aged(c, h, age):
    """Everyone at one age. A basis of age is read from a row of the fit that has that age."""
    of_age = c.params.index[: h.x.shape[1]].str.contains(r"\bage\b")
    return h.but(x=np.where(of_age, h.x[np.flatnonzero(c.used["age"] == age)[0]], h.x))


def mean_survival(c, h, age, times, **conditions):
    return h.mean(aged(c, h, age).predicted("survival", times, True, **conditions))


def standardized_survival(c, h):
    means = np.array([mean_survival(c, h, age, c.times) for age in c.ages])
    return {"estimate": means.ravel(), "difference": (means - means[0]).ravel()}


def standardized_rmst(c, h, end, **conditions):
    areas = aged(c, h, c.ages[0]).restricted_mean(end, conditions.get("given", 0), **conditions)
    return {"estimate": h.mean(areas)}


def restricted_means(c, h, **conditions):
    start = conditions.get("given", 0)
    return np.column_stack([h.restricted_mean(end, start, **conditions) for end in c.times])


def inverse(information, params):
    """A θ on the boundary is held fixed, and has no variance."""
    free, found = np.ix_(*[params != 0] * 2), np.full(information.shape, np.nan)
    found[free] = np.linalg.inv(information[free])
    return found


def hessian(c, h):
    """The slope of the score, which is checked by hand. It has none below a θ of zero."""
    free, found = (c.params != 0).to_numpy(), c.result.hessv.copy()
    inside = c.params.to_numpy()[free]

    def score(values):
        return c.model.score(np.r_[values, np.zeros((~free).sum())])

    found[np.ix_(free, free)] = numerical_gradient(score, inside, 1e-3 * abs(inside))[:, free]
    return found


def unpenalised_covariance(c, h):
    params = c.unpenalised.params
    if c.feature.has("weighted"):
        return {"normalized_cov_params": c.unpenalised.covjhj}
    return {"normalized_cov_params": inverse(c.model.information(params), params)}


def standard_errors(c, h):
    """At a maximum without a frailty, the sandwich is built from the rows' own scores."""
    if not all(map(c.feature.has, ("robust", "no frailty", "no clusters"))):
        return errors(c.result.cov_params())
    bread = np.linalg.inv(c.model.information(c.params))
    influence = pd.DataFrame(h.slopes("row_loglikes").T @ bread, c.used.index)

    def over(*units):
        totals = influence.groupby([c.used[name] for name in units]).sum().to_numpy()
        return totals.T @ totals * len(totals) / (len(totals) - 1)

    if not c.keywords["groups"]:
        return errors(over("patient"))
    return errors(over("hospital") + over("patient") - over("hospital", "patient"))


def quantiles(c, h, shares=SHARES, **conditions):
    def found():
        with c.as_in("result.predict quantile"):
            return c.result.predict(which="quantile", times=shares, **conditions).to_numpy()

    return h.quantiles(shares, found, **conditions)


def schoenfeld_marks(c, h):
    """Left truncation has no Cox counterpart."""
    if c.keywords.get("left_truncation"):
        return {}
    is_cox = c.model.baseline == "cox"
    cox = by_hand(c, c.unpenalised.params) if is_cox else c.with_cox_baseline("breslow").by_hand
    column = np.flatnonzero(~h.in_tvc)[0]
    values = cox.scaled_schoenfeld()[:, column]
    in_order = values[np.lexsort((values, cox.times))]
    return {"plot 0 y": in_order, "axhline 0 y": cox.params.iloc[column]}


def baseline_marks(c, h):
    """The average patient's curves, in each stratum at the times that are drawn."""
    if c.keywords.get("left_truncation"):
        return {}
    marks, truth = drawn(c.result.plot_baseline), {}
    fits = {"step": h}
    if c.model.baseline != "cox":
        fits = {"plot": h, "step": c.with_cox_baseline("efron").by_hand}
    x = np.where(h.in_tvc, h.centre, h.mean(h.x)) + 0 * h.x
    for kind, fit in fits.items():
        average = fit.but(x=x, offset=h.mean(h.offset) + 0 * h.offset)
        for i, row in enumerate(np.unique(h.stratum, return_index=True)[1]):
            y, at = marks[f"{kind} {i} y"].copy(), np.s_[::-25]
            y[at] = [average.cumulative(t)[row] for t in marks[f"{kind} {i} x"][at]]
            truth[f"{kind} {i} y"] = y
    return truth


def split_rows(c, h):
    pieces = [
        (max(entry, a), min(exit, b), event * (exit <= b), period, origin)
        for entry, exit, event, origin in zip(
            h.entry, h.exit, h.event, h.rows["origin"], strict=True
        )
        for period, (a, b) in enumerate(pairwise([0, *c.times, np.inf]), 1)
        if entry < b and a < exit
    ]
    return dict(
        zip(("entry", "time", "status", "period", "origin"), np.transpose(pieces), strict=True)
    )


def likelihood_ratio(c, h):
    statistic = 2 * (c.unpenalised.llf - c.smaller.llf)
    return {"statistic": statistic, "pvalue": stats.chi2.sf(statistic, 1), "df": 1}


def frailty_test(c, h, outer=False):
    """Under two levels, the smaller model has the other level alone."""
    smaller = {"frailty": "none"}
    if "within" in c.keywords:
        smaller = {"groups": c.keywords["groups" if outer else "within"], "within": None}
        smaller["subset"] = c.used.index
    larger = c.build(c.feature.terms).fit(penalty=0) if c.feature.has("no rows") else c.unpenalised
    gain = larger.llf - c.build(c.feature.terms, **smaller).fit(penalty=0, cov_type="nonrobust").llf
    theta = h.theta_outer if outer else h.theta
    return {"statistic": 2 * gain, "pvalue": stats.chi2.sf(2 * gain, 1) / 2 if theta else 1}


def frailties(c, h):
    whole = "overall" if "within" in c.keywords else "estimate"
    own = [
        (weights @ (h.moment(d + 1, v * s) / (h.moment(d, v * s) + 1e-300))) / weights.sum()
        for v, integrand in [h.over_outer(h.d, h.s)]
        for d, s, weights in zip(h.d, h.s, integrand[h.outer], strict=True)
    ]
    return {whole: h.frailty, "estimate": own, "events": h.total(h.event)}


TRUTHS = {
    "result.nobs": lambda c, h: len(c.used),
    "result.n_patients": lambda c, h: c.used["patient"].nunique(),
    "result.n_events": lambda c, h: h.event.sum(),
    "result.n_groups": lambda c, h: len(h.labels),
    "result.converged": lambda c, h: True,
    "result.endog": lambda c, h: c.used[c.outcome],
    "result.llf": lambda c, h: h.loglikes.sum(),
    "result.aic": lambda c, h: 2 * len(c.params) - 2 * h.loglikes.sum(),
    "result.bic": lambda c, h: np.log(h.first.sum()) * len(c.params) - 2 * h.loglikes.sum(),
    "result.frailties": frailties,
    "result.outer_frailties": lambda c, h: {"estimate": h.outer_frailties(h.s)},
    "result.test_frailty outer": lambda c, h: frailty_test(c, h, outer=True),
    "result.risk_score": lambda c, h: h.risk,
    "result.score_obsv": lambda c, h: h.scores,
    "result.hessv": hessian,
    "result.covjac": lambda c, h: inverse(h.scores.T @ h.scores, c.params),
    "model.fit": unpenalised_covariance,
    "result.bse": standard_errors,
    "result.bsejac": lambda c, h: errors(c.result.covjac),
    "result.bsejhj": lambda c, h: errors(c.result.covjhj),
    "result.hazard_ratios": hazard_ratios,
    "result.t_test": lambda c, h: {"statistic": c.params["male"] / c.result.bse["male"]},
    "result.wald_test": lambda c, h: {"statistic": (c.params["male"] / c.result.bse["male"]) ** 2},
    "result.test_frailty": frailty_test,
    "result.compare_lr_test": likelihood_ratio,
    "result.predict risk": lambda c, h: h.row_risk,
    **conditional("survival"),
    **conditional("survival", "marginal"),
    **conditional("survival", "entry"),
    **conditional("survival", "given"),
    **conditional("survival", "frailty"),
    **conditional("survival", "marginal", "entry", "given"),
    **conditional("hazard"),
    **conditional("hazard", "entry", "given"),
    **conditional("cumulative_hazard"),
    "result.predict rmst marginal": restricted_means,
    "result.predict rmst marginal entry given": lambda c, h: restricted_means(
        c, h, entry=c.entry, given=c.given
    ),
    "result.standardized_rmst": lambda c, h: standardized_rmst(c, h, c.times[0]),
    "result.standardized_rmst entry given": lambda c, h: standardized_rmst(
        c, h, c.times[1], entry=c.entry, given=c.given
    ),
    "result.standardized_survival entry given": lambda c, h: {
        "estimate": mean_survival(
            c, h, c.ages[0], c.times[1:], entry=c.entry, given=c.entry + c.used["dose"].to_numpy()
        )
    },
    "result.standardized_survival frailty": lambda c, h: {
        "estimate": mean_survival(c, h, c.ages[0], c.times[1:], frailty=1.5)
    },
    "result.predict quantile given frailty": lambda c, h: quantiles(
        c, h, given=c.given, frailty=1.5
    ),
    "result.predict quantile": quantiles,
    "result.get_prediction quantile": new_quantiles,
    "result.get_prediction quantile given frailty": lambda c, h: new_quantiles(
        c, h, given=c.given, frailty=1.5
    ),
    "result.predict late quantile": lambda c, h: quantiles(c, h, [0.6]),
    "result.predict new rows": lambda c, h: for_new_rows(c, h, "survival"),
    "result.remove_data": lambda c, h: for_new_rows(c, h, "survival"),
    "result.standardized_survival": standardized_survival,
    "result.residuals": lambda c, h: h.event - h.cox_snell,
    "result.residuals cox_snell": lambda c, h: h.cox_snell,
    "result.residuals deviance": deviance_residuals,
    "result.concordance": lambda c, h: h.concordance(),
    "result.concordance marginal": lambda c, h: h.concordance(marginal=True),
    "result.silhouette_samples": lambda c, h: h.silhouettes(c.result.clusters),
    "result.plot_schoenfeld": schoenfeld_marks,
    "result.plot_baseline": baseline_marks,
    "hazclust.split_follow_up": split_rows,
    "model.nparams": lambda c, h: len(c.params),
    "model.loglike": lambda c, h: h.loglikes.sum(),
    "model.loglikeobs": lambda c, h: h.loglikes,
    "model.score_obs": lambda c, h: h.scores,
}
