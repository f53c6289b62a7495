"""Cox's baseline: a step function, whose jumps are not among the parameters."""

from typing import Any, NoReturn

from hazclust._typing import FloatArray
from hazclust.exceptions import HazClustError
from hazclust.families.baselines.base import Baseline, FollowUp
from hazclust.families.jet import Jet

NO_HAZARD = (
    "The Cox baseline has jumps at the event times and no hazard between them. Predict "
    '"cumulative_hazard", or fit baseline="spline" for a smooth hazard.'
)


class Cox(Baseline):
    """It has no formula; likelihood/cox/ profiles the jumps out of the likelihood."""

    name = "cox"
    is_parametric = False
    has_log_time_term = True
    parameter_names = ()
    positive = ()

    def prepare(self, times: FloatArray) -> NoReturn:
        raise HazClustError(NO_HAZARD)

    def log_hazard(self, link: FloatArray, prepared: Any) -> NoReturn:
        raise HazClustError(NO_HAZARD)

    cumulative_hazard = log_hazard

    def starts(self, follow_up: FollowUp) -> list[list[float]]:
        return [[]]

    def rescale_time(self, link: list[Jet], log_factor: float) -> list[Jet]:
        return []
