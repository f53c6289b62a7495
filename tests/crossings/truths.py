"""What methods must return for the unchanged input, by the keys of the table of methods.

Each entry takes the case `c` and its figures by hand `h`. A dict checks those parts only.
"""

import numpy as np
from scipy import special, stats

from tests.crossings.by_hand import ByHand, integral
from tests.helpers import numerical_gradient

Z = stats.norm.ppf(0.975)


def errors(covariance):
    return np.sqrt(np.diag(covariance))


def for_new_rows(c, h, which):
    """The new rows are rows of the fit, put in other groups."""
    rows = c.used.index.get_indexer(c.new_rows.index)
    moved = ByHand(c)
    moved.d, moved.s = np.r_[h.d, 0], np.r_[h.s, 0]
    groups = {label: i for i, label in enumerate(h.labels)}
    moved.group[rows] = [groups.get(label, -1) for label in c.new_rows["hospital"]]
    return moved.predicted(which, c.times)[rows]


def hazard_ratios(c, h):
    beta, se = c.params.iloc[: c.result.df_model], c.result.bse.iloc[: c.result.df_model]
    limits = {"lower": np.exp(beta - Z * se), "upper": np.exp(beta + Z * se)}
    return {"hazard_ratio": np.exp(beta), "p": 2 * stats.norm.sf(abs(beta / se)), **limits}


def deviance_residuals(c, h):
    martingale = h.event - h.cox_snell
    return np.sign(martingale) * np.sqrt(-2 * (martingale + special.xlogy(h.event, h.cox_snell)))


def standardized_survival(c, h):
    curves = [c.result.predict(c.used.assign(age=age), "survival", c.times, True) for age in c.ages]
    means = np.array([curve.mean() for curve in curves])
    return {"estimate": means.ravel(), "difference": (means - means[0]).ravel()}


def restricted_means(c, h, ends):
    def survival(times):
        return h.predicted("survival", times.ravel(), marginal=True).T

    knots = c.model.knots
    knots = np.unique(np.hstack(list(knots.values()) if isinstance(knots, dict) else [knots]))
    return np.column_stack([integral(survival, end, knots[knots < end]) for end in ends])


def standardized_rmst(c, h):
    """Each row's marginal risk at the chosen age stands in for its own."""
    aged = ByHand(c)
    aged.linear = c.result.predict(c.used.assign(age=c.ages[0]), marginal=True).to_numpy()
    return {"estimate": restricted_means(c, aged, c.times[:1]).mean()}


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
    return {"normalized_cov_params": inverse(c.model.information(params), params)}


def quantiles(c, h):
    """The times found come back unchanged only if survival at them is what was asked."""
    found = c.result.predict(which="quantile", times=[0.1, 0.25])
    return found * h.predicted("survival", found.to_numpy().T) / [0.9, 0.75]


def likelihood_ratio(c, h):
    statistic = 2 * (c.unpenalised.llf - c.smaller.llf)
    return {"statistic": statistic, "pvalue": stats.chi2.sf(statistic, 1), "df": 1}


def frailty_test(c, h):
    without = c.build(c.feature.terms, frailty="none")
    gain = c.build(c.feature.terms).fit(penalty=0).llf - without.fit(penalty=0).llf
    return {"statistic": 2 * gain, "pvalue": stats.chi2.sf(2 * gain, 1) / 2 if h.theta else 1}


TRUTHS = {
    "result.nobs": lambda c, h: len(c.used),
    "result.n_events": lambda c, h: h.event.sum(),
    "result.n_groups": lambda c, h: len(h.labels),
    "result.converged": lambda c, h: True,
    "result.endog": lambda c, h: c.used[c.outcome],
    "result.llf": lambda c, h: h.loglikes.sum(),
    "result.aic": lambda c, h: 2 * len(c.params) - 2 * h.loglikes.sum(),
    "result.bic": lambda c, h: np.log(len(c.used)) * len(c.params) - 2 * h.loglikes.sum(),
    "result.frailties": lambda c, h: {"estimate": h.frailty, "events": h.d},
    "result.risk_score": lambda c, h: h.risk,
    "result.score_obsv": lambda c, h: h.scores,
    "result.hessv": hessian,
    "result.covjac": lambda c, h: inverse(h.scores.T @ h.scores, c.params),
    "model.fit": unpenalised_covariance,
    "result.bse": lambda c, h: errors(c.result.cov_params()),
    "result.bsejac": lambda c, h: errors(c.result.covjac),
    "result.bsejhj": lambda c, h: errors(c.result.covjhj),
    "result.hazard_ratios": hazard_ratios,
    "result.t_test": lambda c, h: {"statistic": c.params["male"] / c.result.bse["male"]},
    "result.wald_test": lambda c, h: {"statistic": (c.params["male"] / c.result.bse["male"]) ** 2},
    "result.test_frailty": frailty_test,
    "result.compare_lr_test": likelihood_ratio,
    "result.predict risk": lambda c, h: h.risk,
    "result.predict survival": lambda c, h: h.predicted("survival", c.times),
    "result.predict survival marginal": lambda c, h: h.predicted("survival", c.times, True),
    "result.predict hazard": lambda c, h: h.predicted("hazard", c.times),
    "result.predict cumulative_hazard": lambda c, h: h.predicted("cumulative_hazard", c.times),
    "result.predict rmst marginal": lambda c, h: restricted_means(c, h, c.times),
    "result.standardized_rmst": standardized_rmst,
    "result.predict quantile": quantiles,
    "result.predict new rows": lambda c, h: for_new_rows(c, h, "survival"),
    "result.get_prediction survival": lambda c, h: {"predicted": for_new_rows(c, h, "survival")},
    "result.get_prediction hazard": lambda c, h: {"predicted": for_new_rows(c, h, "hazard")},
    "result.remove_data": lambda c, h: for_new_rows(c, h, "survival"),
    "result.standardized_survival": standardized_survival,
    "result.residuals": lambda c, h: h.event - h.cox_snell,
    "result.residuals cox_snell": lambda c, h: h.cox_snell,
    "result.residuals deviance": deviance_residuals,
    "result.concordance": lambda c, h: h.concordance(h.risk),
    "result.concordance marginal": lambda c, h: h.concordance(h.linear),
    "result.silhouette_samples": lambda c, h: h.silhouettes(c.result.clusters),
    "model.loglike": lambda c, h: h.loglikes.sum(),
    "model.loglikeobs": lambda c, h: h.loglikes,
    "model.score_obs": lambda c, h: h.scores,
}
