"""statsmodels' model interface over a `Problem`. Results hold a model, and know it as this."""

from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from hazclust._storage import states
from hazclust._typing import FloatArray
from hazclust.likelihood.natural import read_params
from hazclust.problem import Problem


class LikelihoodModel(GenericLikelihoodModel):
    """The likelihood and its derivatives, on the scale of ``params``."""

    def __init__(self, problem: Problem):
        self._problem = problem
        cohort, schema, specification = problem.cohort, problem.schema, problem.specification
        if cohort is None:
            super().__init__(np.zeros((1, 2)), hasconst=False)
            self.endog = self.data.endog = self.data.orig_endog = None
        else:
            outcome = [c for c in (cohort.entry, cohort.exit, cohort.event) if c is not None]
            design = cohort.design.view()
            design.flags.writeable = False
            super().__init__(np.array(outcome).T, design if design.size else None, hasconst=False)
        self.nparams = specification.n_parameters  # statsmodels has just put the columns of exog
        self.data.xnames = problem.names
        self.data.ynames = schema.outcome
        self.formula = schema.formula
        self.baseline, self.frailty = specification.baseline_name, specification.frailty.name
        knots = [baseline.knots for baseline in specification.baselines]
        self.knots = dict(zip(schema.stratum_labels, knots, strict=False)) or knots[0]

    def loglike(self, params: ArrayLike) -> float:
        """Return the unpenalised marginal log-likelihood, at values ordered as ``params``."""
        return float(self.loglikeobs(params).sum())

    def loglikeobs(self, params: ArrayLike) -> FloatArray:
        """Return the log-likelihood of each group: under ``within``, of each outer one."""
        return self._problem.natural.values(read_params(params, self.exog_names))

    def score(self, params: ArrayLike) -> FloatArray:
        """Return the gradient of `loglike`."""
        return self.score_obs(params).sum(0)

    def score_obs(self, params: ArrayLike) -> FloatArray:
        """Return the gradient of `loglikeobs`, as groups by parameters."""
        return self._problem.natural.derivatives(read_params(params, self.exog_names)).scores

    def hessian(self, params: ArrayLike) -> FloatArray:
        """Return the Hessian of `loglike`."""
        return self._problem.natural.derivatives(read_params(params, self.exog_names)).hessian

    def information(self, params: ArrayLike) -> FloatArray:
        """Return the observed information: minus the Hessian."""
        return -self.hessian(params)

    def initialize(self) -> None:
        """Count the degrees of freedom; the constructor calls this."""
        cohort, specification = self._problem.cohort, self._problem.specification
        self.df_model, self.nparams = specification.n_coefficients, specification.n_parameters
        self.k_extra = self.nparams - self.df_model
        self.df_resid = len(cohort.patients.exit) - self.nparams if cohort else np.nan

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: predictions need the fitted frailties."""
        raise NotImplementedError("Predictions need the fitted frailties. Use result.predict().")

    def hessian_factor(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: the Hessian is no weighted sum over rows."""
        raise NotImplementedError("Rows of a group share a frailty, so use hessian() instead.")

    def expandparams(self, params: ArrayLike) -> NoReturn:
        """Not available: no parameter is held fixed."""
        raise NotImplementedError(
            "No parameter is held fixed. To fix a coefficient, use an offset."
        )

    def reduceparams(self, params: ArrayLike) -> NoReturn:
        """Not available: no parameter is held fixed."""
        self.expandparams(params)

    def __getstate__(self) -> states.State:
        return states.model_state(self._problem)

    def __setstate__(self, state: states.State) -> None:
        LikelihoodModel.__init__(self, states.problem_from(state))


Model = TypeVar("Model", bound=LikelihoodModel)


def model_for(cls: type[Model], problem: Problem) -> Model:
    """Build a model of this class from data that are already read."""
    model = cls.__new__(cls)
    LikelihoodModel.__init__(model, problem)
    return model


def problem_of(model: LikelihoodModel) -> Problem:
    """Return a model's record. A function, since any attribute of the model would be public."""
    return model._problem
