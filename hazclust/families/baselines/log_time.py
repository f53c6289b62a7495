"""Baselines given by a distribution of log T. They have no free multiplier.

Each starts from the member that matches a rough Weibull in H0 and h0 at time 1.
"""

import numpy as np
from scipy import special

from hazclust._typing import FloatArray
from hazclust.families.baselines import normal_tails
from hazclust.families.baselines.base import ClosedFormBaseline, FollowUp
from hazclust.families.jet import Jet


class InverseWeibull(ClosedFormBaseline):
    """H0 = −log(1 − exp(−λ t^−ρ))."""

    name = "inverse_weibull"
    has_log_time_term = True
    parameter_names = ("rho", "lambda")
    positive = (True, True)

    def log_hazard_jet(self, link: list[Jet], log_time: FloatArray) -> Jet:
        log_rho, log_lambda = link
        log_v = log_lambda - log_rho.exp() * log_time
        return log_rho - log_time + log_v - log_v.exp() + self.cumulative_hazard_jet(link, log_time)

    def cumulative_hazard_jet(self, link: list[Jet], log_time: FloatArray) -> Jet:
        log_rho, log_lambda = link
        log_v = log_lambda - log_rho.exp() * log_time
        v = np.exp(np.minimum(log_v.value, 300))
        value = np.where(v > 1e-100, -normal_tails.log_one_minus_exp(-v), -log_v.value)
        ratio = 1 / special.exprel(v)
        return log_v.apply(value, -ratio, ratio * (v + ratio - 1))

    def starts(self, follow_up: FollowUp) -> list[list[float]]:
        cumulative, hazard = follow_up.rough_weibull()
        v = -normal_tails.log_one_minus_exp(np.array(-cumulative))
        return [[np.log(hazard * special.exprel(v)), float(np.log(v))]]

    def rescale_time(self, link: list[Jet], log_factor: float) -> list[Jet]:
        log_rho, log_lambda = link
        return [log_rho, log_lambda + log_rho.exp() * log_factor]


class Loglogistic(ClosedFormBaseline):
    """H0 = log(1 + e^α t^κ)."""

    name = "loglogistic"
    has_log_time_term = True
    parameter_names = ("alpha", "kappa")
    positive = (False, True)

    def log_hazard_jet(self, link: list[Jet], log_time: FloatArray) -> Jet:
        alpha, log_kappa = link
        return log_kappa - log_time - _softplus(-alpha - log_kappa.exp() * log_time)

    def cumulative_hazard_jet(self, link: list[Jet], log_time: FloatArray) -> Jet:
        alpha, log_kappa = link
        return _softplus(alpha + log_kappa.exp() * log_time)

    def starts(self, follow_up: FollowUp) -> list[list[float]]:
        cumulative, hazard = follow_up.rough_weibull()
        log_risk = np.log(-np.expm1(-cumulative))
        return [[cumulative + log_risk, np.log(hazard) - log_risk]]

    def rescale_time(self, link: list[Jet], log_factor: float) -> list[Jet]:
        alpha, log_kappa = link
        return [alpha - log_kappa.exp() * log_factor, log_kappa]


class Lognormal(ClosedFormBaseline):
    """log T is normal with mean μ and standard deviation σ."""

    name = "lognormal"
    has_log_time_term = True
    parameter_names: tuple[str, ...] = ("mu", "sigma")
    positive: tuple[bool, ...] = (False, True)

    def log_hazard_jet(self, link: list[Jet], log_time: FloatArray) -> Jet:
        z = _standardise(link, log_time)
        log_density = z.apply(normal_tails.log_density(z.value), -z.value, -1.0)
        return log_density - link[1] - log_time + self.cumulative_hazard_jet(link, log_time)

    def cumulative_hazard_jet(self, link: list[Jet], log_time: FloatArray) -> Jet:
        return -normal_tails.log_cdf(-_standardise(link, log_time))

    def starts(self, follow_up: FollowUp) -> list[list[float]]:
        cumulative, hazard = follow_up.rough_weibull()
        z = -special.ndtri_exp(-cumulative)
        log_sigma = normal_tails.log_density(z) + cumulative - np.log(hazard)
        return [[-z * np.exp(log_sigma), log_sigma]]

    def rescale_time(self, link: list[Jet], log_factor: float) -> list[Jet]:
        return [link[0] + log_factor, *link[1:]]


class LogSkewNormal(Lognormal):
    """log T is skew-normal with location ξ, scale ω and slant α."""

    name = "logskewnormal"
    parameter_names = ("xi", "omega", "alpha")
    positive = (False, True, False)

    def log_hazard_jet(self, link: list[Jet], log_time: FloatArray) -> Jet:
        slant = normal_tails.log_cdf(link[2] * _standardise(link, log_time))
        return super().log_hazard_jet(link, log_time) + slant + np.log(2)

    def cumulative_hazard_jet(self, link: list[Jet], log_time: FloatArray) -> Jet:
        return -normal_tails.skew_log_survival(_standardise(link, log_time), link[2])

    def starts(self, follow_up: FollowUp) -> list[list[float]]:
        # α = 0 is always stationary, so start on both sides, at the lognormal's two moments.
        mu, log_sigma = super().starts(follow_up)[0]
        starts = []
        for alpha in (-2.0, 2.0):
            mean = np.sqrt(2 / np.pi) * alpha / np.hypot(1, alpha)
            omega = np.exp(log_sigma) / np.sqrt(1 - mean**2)
            starts.append([mu - omega * mean, np.log(omega), alpha])
        return starts


def _standardise(link: list[Jet], log_time: FloatArray) -> Jet:
    return (log_time - link[0]) * (-link[1]).exp()


def _softplus(z: Jet) -> Jet:
    slope = special.expit(z.value)
    return z.apply(np.logaddexp(0, z.value), slope, slope * special.expit(-z.value))
