"""The errors that are due, and the words by which they name their cause."""

from hazclust.exceptions import DataError, FitError, HazClustError

# What a method raises, and what it must say, under a feature that lacks something that it needs.
REFUSALS = {
    "rows": (HazClustError, r"remove_data\(\)"),
    "clusters": (HazClustError, "penalty"),
    "frailty": (HazClustError, 'frailty="none"'),
    "groups": (HazClustError, "only one|no groups"),
    "column of groups": (HazClustError, "exposure must be a column that the model uses"),
    "outer level": (HazClustError, "needs a model with two levels"),
    "units": (HazClustError, "singular for 1 groups"),
    "equal weights": (HazClustError, "a fit with weights="),
    "hazard": (HazClustError, "Cox baseline has jumps"),
    "steady covariates": (HazClustError, r"these change within patients: .*stage \(in \d+ pat"),
    "steady age": (HazClustError, r"these change within patients: age \(in \d+ patients"),
    "separate groups": (HazClustError, r"takes the groups as independent, but they share \d+ pat"),
    "factor": (HazClustError, "term_name"),
}
_STALLED = FitError, r"could not be fitted.*The loop stalled.*Under penalty=0\.3.*Lower the penalty"
_NO_MAXIMUM = FitError, "A fold could not be fitted: .* no maximum.* cause is left_truncation=True"
_TIED = FitError, 'could not be fitted.*equal risk split the graph.*solver="partition"'
_AS_VALUES = DataError, "given freq_weights as values, which belong to its own rows"
# Refusals of single crossings, by feature, form of the copies (see counts.py) and method. In so
# small a cohort some refits fail, and an array of counts cannot follow a model to other rows.
REFUSED_CROSSINGS = {
    ("two levels, penalised", "", "result.bootstrap"): _STALLED,
    ("cox, spectral, penalised", "", "result.cross_validate by patient"): _STALLED,
    ("cox in log time, penalised", "", "result.cross_validate by patient"): _STALLED,
    ("left truncation", "counted", "result.cross_validate by group"): _NO_MAXIMUM,
    ("left truncation", "repeated", "result.cross_validate by group"): _NO_MAXIMUM,
    ("cox, spectral", "counted", "result.bootstrap"): _TIED,
    ("cox, spectral", "repeated", "result.bootstrap"): _TIED,
    ("spectral", "counted", "result.bootstrap"): _TIED,
    ("spectral", "repeated", "result.bootstrap"): _TIED,
    ("arrays", "counted", "model.with_data"): _AS_VALUES,
    ("arrays", "counted", "hazclust.pool"): _AS_VALUES,
    ("arrays", "counted", "hazclust.pool saved"): _AS_VALUES,
}
# The methods that need equal weights.
UNWEIGHTED = (
    r"\.([ab]ic|covjac|bsejac|test_\w+|compare_\w+|plot_funnel|plot_schoenfeld|cross_validate)\b"
    "| profile$|baselines test$"
)
# Names that statsmodels brings and that no fit offers, with what they point to instead.
NEVER = {
    "result.f_test": "wald_test",
    "result.get_nlfun": "bootstrap",
    "result.initialize": "model.fit",
    "model.predict": "result.predict",
    "model.hessian_factor": "hessian",
    "model.expandparams": "offset",
    "model.reduceparams": "offset",
}
