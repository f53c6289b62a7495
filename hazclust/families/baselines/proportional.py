"""Baselines with a free multiplier λ: exponential, Weibull and Gompertz."""

from math import factorial

import numpy as np

from hazclust._typing import FloatArray
from hazclust.families.baselines.base import ClosedFormBaseline, FollowUp
from hazclust.families.jet import Jet


class Exponential(ClosedFormBaseline):
    """H0 = λ t."""

    name = "exponential"
    parameter_names = ("lambda",)
    positive = (True,)
    multipliers = (0,)

    def prepare(self, times: FloatArray) -> FloatArray:
        return times

    def log_hazard_jet(self, link: list[Jet], time: FloatArray) -> Jet:
        return link[0]

    def cumulative_hazard_jet(self, link: list[Jet], time: FloatArray) -> Jet:
        return link[0].exp() * time

    def starts(self, follow_up: FollowUp) -> list[list[float]]:
        return [[np.log(follow_up.weibull_scale())]]

    def rescale_time(self, link: list[Jet], log_factor: float) -> list[Jet]:
        return [link[0] - log_factor]


class Weibull(ClosedFormBaseline):
    """H0 = λ t^ρ."""

    name = "weibull"
    has_log_time_term = True
    parameter_names = ("rho", "lambda")
    positive = (True, True)
    multipliers = (1,)

    def log_hazard_jet(self, link: list[Jet], log_time: FloatArray) -> Jet:
        log_rho, log_lambda = link
        return log_rho + log_lambda + (log_rho.exp() - 1) * log_time

    def cumulative_hazard_jet(self, link: list[Jet], log_time: FloatArray) -> Jet:
        log_rho, log_lambda = link
        return (log_lambda + log_rho.exp() * log_time).exp()

    def starts(self, follow_up: FollowUp) -> list[list[float]]:
        return [[0.0, np.log(follow_up.weibull_scale())]]

    def rescale_time(self, link: list[Jet], log_factor: float) -> list[Jet]:
        log_rho, log_lambda = link
        return [log_rho, log_lambda - log_rho.exp() * log_factor]


class Gompertz(ClosedFormBaseline):
    """H0 = λ (e^(γt) − 1)/γ, for γ of either sign or zero."""

    name = "gompertz"
    parameter_names = ("gamma", "lambda")
    positive = (False, True)
    multipliers = (1,)

    def prepare(self, times: FloatArray) -> FloatArray:
        return times

    def log_hazard_jet(self, link: list[Jet], time: FloatArray) -> Jet:
        gamma, log_lambda = link
        return log_lambda + gamma * time

    def cumulative_hazard_jet(self, link: list[Jet], time: FloatArray) -> Jet:
        gamma, log_lambda = link
        return log_lambda.exp() * time * _exprel(gamma * time)

    def starts(self, follow_up: FollowUp) -> list[list[float]]:
        return [[0.0, np.log(follow_up.weibull_scale())]]

    def rescale_time(self, link: list[Jet], log_factor: float) -> list[Jet]:
        gamma, log_lambda = link
        return [gamma * np.exp(-log_factor), log_lambda - log_factor]


def _exprel(jet: Jet) -> Jet:
    """Return (e^x − 1)/x, by its series near zero, where the closed form cancels."""
    near_zero = np.abs(jet.value) < 0.1
    x = np.where(near_zero, 1.0, jet.value)
    growth = np.exp(x)
    value = np.expm1(x) / x
    slope = (growth - value) / x
    curvature = (growth - 2 * slope) / x
    for order, part in enumerate((value, slope, curvature)):
        series = [1 / (factorial(j) * (j + order + 1)) for j in range(10)]
        part[near_zero] = np.polynomial.polynomial.polyval(jet.value[near_zero], series)
    return jet.apply(value, slope, curvature)
