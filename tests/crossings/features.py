"""The table of model features: each is one small simulated cohort and one way to fit it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hazclust.graph.solvers import SOLVERS
from tests.helpers import TRUE_FRAILTIES

N_ROWS, N_GROUPS = 180, 12
TERMS = ("age", "male", "factor(stage)")


class Times(tuple):
    """Times among a model's keywords, or in its context. They follow the unit of time."""


def simulated_cohort():
    """Times and ages are rounded, so that some times and some risk scores are tied."""
    rng = np.random.default_rng(3)
    group = np.arange(N_ROWS) % N_GROUPS
    data = pd.DataFrame(
        {
            "age": rng.normal(0, 1, N_ROWS).round(1),
            "male": rng.integers(2, size=N_ROWS),
            "stage": rng.integers(1, 4, N_ROWS),
            "dose": rng.uniform(0, 1, N_ROWS),
            "ward": rng.choice(["east", "west"], N_ROWS),
            "hospital": [f"h{g:02}" for g in group],
        },
        index=1000 + 3 * np.arange(N_ROWS),
    )
    risk = np.exp(0.6 * data["age"] + 0.4 * data["male"] + 0.3 * (data["stage"] - 2))
    frailty = rng.gamma(2, 0.5, N_GROUPS)[group]
    event = (rng.exponential(size=N_ROWS) / (0.5 * risk * frailty)) ** (1 / 1.2)
    end = rng.uniform(1, 5, N_ROWS)
    time = (np.minimum(event, end) + 0.01).round(2)
    status = (event <= end).astype(int)
    return data.assign(time=time, status=status, origin=data.index, patient=data.index)


def with_entry(data):
    entry = (data["dose"] / 3).round(2)
    return data.assign(entry=entry.where((data["stage"] > 1) & (entry < data["time"]), 0))


def with_rounding_errors(data):
    """Some entries equal another row's exit but for the last digit, as computed times do."""
    return with_entry(data).assign(time=np.nextafter(data["time"], np.inf))


def with_alike_groups(data):
    """Deal the patients out by outcome, so that groups differ by less than chance."""
    dealt = np.lexsort((data["time"], data["status"])).argsort() % N_GROUPS
    return data.assign(hospital=[f"h{g:02}" for g in dealt])


def with_countries(data, by_outcome):
    """Make each group a country of two hospitals, of which one gets more of the early events."""
    rng, number = np.random.default_rng(8), data["hospital"].str[1:].astype(int)
    is_early = data["time"] < data.groupby("hospital")["time"].transform("median")
    in_turn = data["time"].groupby(number).rank(method="first") % 2 == 0
    is_second = is_early.where(rng.random(len(data)) < by_outcome, in_turn)
    hospital = (number + N_GROUPS * is_second).map("h{:02}".format)
    return data.assign(country=number.map("c{:02}".format), hospital=hospital)


def with_gaps(data):
    gaps = {"time": [3], "status": [40], "stage": [7, 90], "hospital": [11]}
    return data.assign(
        **{name: data[name].mask(data.index.isin(data.index[at])) for name, at in gaps.items()}
    )


def with_later_rows(first, later):
    later = later.set_axis(later.index + 1)
    rows = pd.concat([first.assign(entry=first.get("entry", 0.0)), later]).sort_index()
    return rows.assign(origin=rows.index)


def with_changing_covariates(data, names=("stage", "age")):
    """Some patients change their stage and age halfway."""
    changes, halfway = (data["dose"] > 0.6) & (data["time"] > 0.1), (data["time"] / 2).round(2)
    first = data.assign(time=data["time"].mask(changes, halfway), status=data["status"] * ~changes)
    values = {"stage": data["stage"] % 3 + 1, "age": data["age"] + 0.5}
    later = data.assign(entry=halfway, **{name: values[name] for name in names})
    return with_later_rows(first, later[changes])


def with_recurrences(data):
    """Some patients return after their event: at once, or after a gap."""
    entry = (data["time"] + 0.2 * data["male"]).round(2)
    later = data.assign(
        entry=entry, time=(entry + data["dose"] + 0.01).round(2), status=(data["stage"] > 1) * 1
    )
    return with_later_rows(data, later[(data["status"] == 1) & (data["ward"] == "east")])


def with_eventless_ward(data):
    """A third ward has a few long survivors, and one of the patients to predict for."""
    is_north = ((data["status"] == 0) & (data["time"] > 3.5)) | (data.index == data.index[1])
    return data.assign(ward=data["ward"].mask(is_north, "north"), status=data["status"] * ~is_north)


def with_matched_sets(data):
    return data.assign(set=[f"s{row // 4:02}" for row in range(len(data))])


def with_teaching(data):
    return data.assign(teaching=(data["hospital"].str[1:].astype(int) % 3 == 2) * 1)


def with_shared_controls(data):
    """Some patients without an event serve in a second group too."""
    again = data[(data["status"] == 0) & (data["dose"] > 0.4)]
    other = (again["hospital"].str[1:].astype(int) + 5) % N_GROUPS
    rows = with_later_rows(data, again.assign(hospital=other.map("h{:02}".format), entry=0.0))
    return rows.drop(columns="entry")


def with_readmissions(data):
    """Up to four events a patient, at a rate of the patient's own."""
    rng, number = np.random.default_rng(4), data["hospital"].str[1:].astype(int).to_numpy()
    data = data[: N_ROWS // 2]
    frailty = rng.gamma(2, 0.5, N_GROUPS)[number[: len(data)]] * rng.gamma(2, 0.5, len(data))
    rate = frailty * np.exp(0.6 * data["age"].to_numpy())
    ends = (rng.exponential(size=(4, len(data))) / rate + 0.01).cumsum(0).round(2)
    rows = pd.concat(
        data.assign(entry=start, time=np.minimum(end, 2.5), status=(end <= 2.5) * 1)
        for start, end in zip([0.0, *ends], ends, strict=False)
    )
    rows = rows[rows["entry"] < rows["time"]].reset_index(drop=True)
    return rows.assign(origin=rows.index)


@dataclass(frozen=True, eq=False)
class Feature:
    """A model. Its outcome has entry times if its data have an ``entry`` column.

    `lacks` names what a method may need (see refusals.py), and `traits` what may bring
    a warning or a blank. Methods expect the terms to hold ``age`` and ``male``.
    """

    terms: tuple = TERMS
    model: dict = field(default_factory=dict)  # keywords of the constructor and of select
    fit: dict = field(default_factory=dict)
    edit: Callable = lambda data: data
    from_arrays: bool = False
    after: Callable = lambda result: None
    lacks: tuple = ()
    traits: tuple = ()
    warns: str = ""  # what each fit of it says
    warns_of_copies: str = ""  # what its fit says once rows are counted or repeated
    only: tuple = ()  # the methods to run, if not all
    is_brief: bool = False  # the slowest methods run only when every crossing is asked for
    depends_on: dict = field(default_factory=dict)  # by move, the methods not compared under it

    def __post_init__(self):
        if "within" not in self.model:
            object.__setattr__(self, "lacks", (*self.lacks, "outer level"))
        if "groups" in self.lacks:
            object.__setattr__(self, "lacks", (*self.lacks, "column of groups"))

    def has(self, trait):
        if trait in ("frailty", "outer level"):
            return trait not in self.lacks
        if trait == "frailty in the score":
            groups_differ = not self.has("boundary") or "within" in self.model
            return self.has("frailty") and groups_differ and "cluster_on" not in self.fit
        return trait in ("always", *self.traits, *(f"no {name}" for name in self.lacks))


NO_FRAILTY = {"frailty": "none"}
NO_GROUPS = ("frailty", "groups", "units")
STRATIFIED = ("one baseline",)
ROBUST = {"cov_type": "robust"}
OF_RISK_SETS = ("result.concordance", "result.test_proportional_hazards", "result.plot_survival")
WITHOUT_COVARIATES = (
    *("result.params", "result.llf", "result.frailties", "result.clusters", "result.similarity"),
    *("result.summary", "result.test_frailty", "result.residuals", "result.concordance"),
    *("result.predict survival", "result.get_prediction survival", "result.plot_survival"),
)
ESSENTIALS = (
    *("result.params", "result.bse", "result.llf", "result.frailties", "result.clusters"),
    *("result.history", "result.residuals", "result.concordance", "result.plot_survival"),
    *("result.get_prediction survival entry", "result.standardized_survival entry given"),
)
STANDARDISED = (
    *("result.standardized_survival", "result.standardized_survival usual values"),
    *("result.standardized_survival in a group", "result.standardized_survival over groups"),
)
OF_ERRORS = ("result.params", "result.bse", "result.llf", "result.cov_type", "result.summary")
OF_OUTER_GROUPS = ("result.compare_groups outer", "result.plot_funnel outer")
COMPETING = ("result.predict competing", "result.standardized_survival competing")
SPLIT_GRAPH = "The spectral solver stopped .* components were merged by risk into 3 clusters"
UNPENALISED = {"penalty": 0}
CHANGING = ("steady covariates", "steady age")
RECURRENT = ("recurrent",)
FEW_GROUPS = "Robust standard errors from 12 groups"
ID, CUTS = {"id": "patient"}, {"context": {"cuts": Times([0.4, 1.2])}}
BY_PERIOD = ("tvc(age, cuts=cuts)", "male", "factor(stage)")
IN_LOG_TIME = ('tvc(age, "log")', "male", 'tvc(factor(stage), "log")')
# In a + b log t, a is the effect at time 1, so a table that shows it follows the unit of time.
AT_TIME_ONE = {
    "times": r"\.(bse|[tp]values|conf_int|summary|(plot_)?hazard_ratios|t_test_pair"
    r"|crude|regression_table|fit_cluster_baselines( tables)?$)"
}


def cox(terms=TERMS, lacks=(), is_brief=True, model=None, **others):
    model = {"baseline": "cox"} | (model or {})
    return Feature(terms, model, lacks=("hazard", *lacks), is_brief=is_brief, **others)


def weighted(terms=TERMS, model=None, edit=lambda data: data, lacks=(), **others):
    """Weights that differ within a group, and between the rows of a patient."""

    def with_weights(data):
        rows = edit(data)
        return rows.assign(weight=(1 + rows["dose"] + rows["stage"].fillna(1)) ** 2)

    others = {"warns": FEW_GROUPS, "is_brief": True, "traits": ("weighted",)} | others
    model, lacks = {"weights": "weight"} | (model or {}), ("equal weights", *lacks)
    return Feature(terms, model, edit=with_weights, lacks=lacks, **others)


def nested(terms=TERMS, model=None, edit=lambda data: data, by_outcome=0.6, **others):
    model, others = {"within": "country"} | (model or {}), {"is_brief": True} | others
    return Feature(terms, model, edit=lambda data: edit(with_countries(data, by_outcome)), **others)


EVENTLESS = {
    "traits": ("eventless",),
    "warns": 'The risk score leaves out the strata.* "north"',
    "only": (
        *(*ESSENTIALS, "result.nobs", "result.n_patients", "result.predict survival"),
        *("result.standardized_survival", "result.table_one", "result.plot_survival by"),
    ),
}
FEATURES = {
    "plain": Feature(),
    **{law: Feature(model={"frailty": law}) for law in TRUE_FRAILTIES if law != "gamma"},
    "no frailty": Feature(model=NO_FRAILTY, lacks=("frailty",)),
    "no groups": Feature(model=NO_FRAILTY | {"groups": None}, lacks=NO_GROUPS),
    "theta at zero": Feature(edit=with_alike_groups, traits=("boundary",)),
    "gompertz": Feature(model={"baseline": "gompertz"}),
    "loglogistic": Feature(model={"baseline": "loglogistic"}, lacks=("multiplier",)),
    "piecewise, given knots": Feature(model={"baseline": "piecewise", "knots": Times([0.5, 1.5])}),
    "spline": Feature(model={"baseline": "spline", "knots": 1}),
    "strata": Feature(model={"strata": "ward"}, lacks=STRATIFIED),
    "offset": Feature(model={"offset": "dose"}),
    "entry times": Feature(edit=with_entry),
    "times tied but for rounding": Feature(
        edit=with_rounding_errors,
        only=("result.params", *OF_RISK_SETS),
    ),
    "left truncation": Feature(edit=with_entry, model={"left_truncation": True}),
    "robust": Feature(fit=ROBUST, traits=("robust",), warns=FEW_GROUPS),
    "no penalty": Feature(fit={"penalty": 0}, lacks=("clusters",)),
    **{
        name: Feature(
            fit={"solver": name}, is_brief=True, warns_of_copies=SPLIT_GRAPH * (name == "spectral")
        )
        for name in SOLVERS
        if name != "partition"
    },
    "clusters of patients": Feature(fit={"cluster_on": "patient"}, is_brief=True),
    "arrays": Feature(("age", "male"), from_arrays=True, lacks=("factor", "formula")),
    "transforms": Feature(
        ("ns(age, 2)", "male", "factor(stage)", "cut(dose, breaks)", "male:dose"),
        model={"context": {"breaks": [0, 0.5, 1]}},
        traits=("curve",),
    ),
    "no covariates": Feature(("1",), only=WITHOUT_COVARIATES),
    "dropped rows": Feature(edit=with_gaps, is_brief=True),
    "data removed": Feature(after=lambda result: result.remove_data(), lacks=("rows",)),
    "many at once": Feature(
        edit=lambda data: with_gaps(with_entry(data)),
        model={"baseline": "piecewise", "knots": 1, "strata": "ward", "offset": "dose"},
        fit=ROBUST | {"n_clusters": "auto"},
        lacks=STRATIFIED,
        traits=("robust",),
        warns=FEW_GROUPS,
    ),
    "changing covariates": Feature(
        edit=with_changing_covariates, model=ID, lacks=CHANGING, traits=("changing",), is_brief=True
    ),
    "changing exposure": Feature(
        edit=lambda data: with_changing_covariates(data, ["age"]),
        model=ID,
        lacks=("steady age",),
        only=(*STANDARDISED, "result.standardized_survival entry given"),
    ),
    "recurrent events": Feature(edit=with_recurrences, model=ID, traits=RECURRENT, is_brief=True),
    "a stratum without events": Feature(
        model={"strata": "ward"}, edit=with_eventless_ward, **EVENTLESS
    ),
    "a trait of hospitals": Feature(
        (*TERMS, "teaching"),
        edit=with_teaching,
        traits=("trait",),
        only=(*STANDARDISED, "result.compare_groups", "result.plot_funnel", "result.llf"),
    ),
    "robust, no groups": Feature(
        model=NO_FRAILTY | {"groups": None},
        fit=UNPENALISED | ROBUST,
        lacks=(*NO_GROUPS, "clusters"),
        traits=("robust",),
        only=(*OF_ERRORS, "result.bsejhj"),
    ),
    "tvc with cuts": Feature(BY_PERIOD, CUTS),
    "tvc in log time": Feature(
        IN_LOG_TIME, lacks=("factor",), is_brief=True, depends_on=AT_TIME_ONE
    ),
    "tvc of both kinds, gompertz": Feature(
        ("tvc(age, cuts=cuts)", 'tvc(male, "log")'),
        CUTS | {"baseline": "gompertz"},
        only=ESSENTIALS,
        depends_on=AT_TIME_ONE,
    ),
    "tvc, recurrent, truncated": Feature(
        BY_PERIOD,
        CUTS | ID | {"left_truncation": True, "strata": "ward"},
        edit=lambda data: with_recurrences(with_entry(data)),
        traits=RECURRENT,
        only=ESSENTIALS,
    ),
    "cox": cox(is_brief=False),
    "cox, Breslow": cox(model={"ties": "breslow"}),
    "cox, no frailty": cox(model=NO_FRAILTY, lacks=("frailty",)),
    "cox, spectral": cox(fit={"solver": "spectral"}),
    "cox, data removed": cox(after=lambda result: result.remove_data(), lacks=("rows",)),
    "cox, many at once": cox(
        BY_PERIOD,
        edit=lambda data: with_gaps(with_entry(data)),
        model=CUTS | {"strata": "ward", "offset": "dose"},
        fit=ROBUST,
        lacks=STRATIFIED,
        traits=("robust",),
        warns=FEW_GROUPS,
    ),
    "cox, many at once, no frailty": cox(
        BY_PERIOD,
        edit=lambda data: with_gaps(with_entry(data)),
        model=NO_FRAILTY | CUTS | {"strata": "ward", "offset": "dose"},
        lacks=("frailty",),
        only=COMPETING,
    ),
    "cox, Breslow, no frailty": cox(
        model=NO_FRAILTY | {"ties": "breslow"}, lacks=("frailty",), only=COMPETING[:1]
    ),
    "cox, recurrent, lognormal": cox(
        model=ID | {"frailty": "lognormal"},
        edit=with_recurrences,
        traits=RECURRENT,
        only=ESSENTIALS,
    ),
    "cox, recurrent, no groups": cox(
        model=NO_FRAILTY | ID | {"groups": None},
        edit=with_recurrences,
        fit=UNPENALISED,
        lacks=(*NO_GROUPS, "clusters"),
        traits=(*RECURRENT, "robust"),
        only=(*OF_ERRORS, "result.plot_survival by", "result.get_prediction survival"),
    ),
    "cox, a stratum without events": cox(
        model={"strata": "ward"}, edit=with_eventless_ward, **EVENTLESS
    ),
    "cox, matched sets": cox(
        model=NO_FRAILTY | {"groups": None, "strata": "set"},
        edit=with_matched_sets,
        fit=UNPENALISED,
        lacks=(*NO_GROUPS, "clusters"),
        only=(
            *(*OF_ERRORS, "result.nobs", "result.residuals", "result.concordance"),
            *("result.table_one", "result.test_proportional_hazards", "hazclust.regression_table"),
        ),
    ),
    "cox, shared patients": cox(
        model=NO_FRAILTY | ID,
        edit=with_shared_controls,
        fit=UNPENALISED | ROBUST,
        lacks=("frailty", "clusters", "separate groups"),
        traits=("robust",),
        warns=FEW_GROUPS,
        only=(*OF_ERRORS, "result.residuals", "result.bootstrap", "result.cross_validate by group"),
    ),
    "cox in log time": cox(IN_LOG_TIME[:2], lacks=("factor",), depends_on=AT_TIME_ONE),
    "weights": weighted(is_brief=False),
    "weights, no groups": weighted(
        model=NO_FRAILTY | {"groups": None}, lacks=NO_GROUPS[:2], warns=""
    ),
    "weights, lognormal": weighted(model={"frailty": "lognormal"}, only=ESSENTIALS),
    "weights, tvc, recurrent, truncated": weighted(
        BY_PERIOD,
        CUTS | ID | {"left_truncation": True},
        lambda data: with_recurrences(with_entry(data)),
        traits=("weighted", *RECURRENT),
        only=ESSENTIALS,
    ),
    "weights, cox, many at once": weighted(
        BY_PERIOD,
        CUTS | {"baseline": "cox", "strata": "ward", "offset": "dose"},
        lambda data: with_gaps(with_entry(data)),
        ("hazard", *STRATIFIED),
    ),
    "weights, cox, no groups": weighted(
        model=NO_FRAILTY | ID | {"groups": None, "baseline": "cox", "ties": "breslow"},
        edit=with_changing_covariates,
        lacks=("hazard", *NO_GROUPS[:2], *CHANGING),
        warns="",
        only=ESSENTIALS,
    ),
    "two levels": nested(is_brief=False),
    "two levels, theta at zero": nested(by_outcome=0, traits=("boundary",), only=ESSENTIALS),
    "two levels, lognormal": nested(model={"frailty": "lognormal"}, only=ESSENTIALS[:6]),
    "two levels, no frailty": nested(
        model=NO_FRAILTY, fit=ROBUST, lacks=("frailty",), traits=("robust",), warns=FEW_GROUPS
    ),
    "two levels, data removed": nested(
        after=lambda result: result.remove_data(),
        lacks=("rows",),
        only=(*ESSENTIALS, "result.outer_frailties", "result.summary", "result.test_frailty outer"),
    ),
    "two levels, tvc, recurrent, truncated": nested(
        BY_PERIOD,
        CUTS | ID | {"left_truncation": True},
        lambda data: with_recurrences(with_entry(data)),
        traits=RECURRENT,
        only=ESSENTIALS,
    ),
    "patients within hospitals": Feature(
        ("age", "male"),
        ID | {"groups": "patient", "within": "hospital"},
        UNPENALISED,
        with_readmissions,
        lacks=("clusters",),
        only=(*OF_ERRORS, *OF_OUTER_GROUPS, "result.outer_frailties", "result.test_frailty outer"),
    ),
    "two levels, cox, many at once": nested(
        BY_PERIOD,
        CUTS | {"baseline": "cox", "strata": "ward", "offset": "dose"},
        lambda data: with_gaps(with_entry(data)),
        fit=ROBUST,
        lacks=("hazard", *STRATIFIED),
        traits=("robust",),
        warns=FEW_GROUPS,
    ),
    "two levels, weights": weighted(
        model={"within": "country"}, edit=lambda data: with_countries(data, 0.6), only=ESSENTIALS
    ),
}

# The default penalty hardly moves an estimate, so it would hide a penalty that counted rows.
PENALISED = {
    f"{name}, penalised": replace(feature, fit=feature.fit | {"penalty": 0.3})
    for name, feature in FEATURES.items()
    if "clusters" not in feature.lacks
}
