"""One feature fitted under one change, with the arguments that methods need in its terms."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hazclust import HazClustModel, select
from tests.crossings.by_hand import by_hand
from tests.crossings.features import N_GROUPS, Times, simulated_cohort
from tests.crossings.warnings_due import due_by_design, saying

COHORT = simulated_cohort()
NEW_ROWS = COHORT.iloc[[0, 1, 2, 4]].assign(hospital=["h00", "h05", "h07", "h99"])

CLUSTERS = {"n_clusters": 3, "n_neighbors": 10}


class Case:
    def __init__(self, feature, change, copies=""):
        """`copies` is "counted" or "repeated" where rows stand for several patients."""
        self.copies = copies
        self.kept = {}  # costly outputs that another row of the tables reads too
        self.feature, self.change, self.unchanged = feature, change, self
        self.data = change.apply(feature.edit(COHORT))
        self.used = self.data.dropna()
        self.times = change.unit * np.array([0.7, 2.0])
        self.entry, self.given = 0.2 * change.unit, 0.5 * change.unit
        self.ages = [change.shift - 1, change.shift + 1]
        self.keywords = self._in_unit({"groups": "hospital"} | feature.model | change.model)
        self.fit_keywords = ({} if feature.fit.get("penalty") == 0 else CLUSTERS) | feature.fit
        self.outcome = [name for name in ("entry", "time", "status") if name in self.data]
        with saying(feature.warns, feature.warns_of_copies * bool(copies)):
            result = self.build(feature.terms).fit(**self.fit_keywords)
        feature.after(result)
        self.result = change.after(result)
        self.model = self.result.model
        self.params = self.result.params

    def has(self, trait):
        if trait == "split graph":
            return bool(self.copies and self.feature.warns_of_copies)
        return self.feature.has(trait)

    def formula(self, terms):
        return f"Surv({', '.join(self.outcome)}) ~ {' + '.join(terms)}"

    def build(self, terms, **others):
        keywords = self.keywords | others
        with saying(*self.warnings_of_model(keywords)):
            return self._model(terms, keywords)

    def warnings_of_model(self, keywords):
        """What a model of these data says as it is built."""
        has_frailty = keywords.get("frailty") != "none"
        due = ["Weights distort theta and the frailties"] * (has_frailty and "weights" in keywords)
        if self.n_recurrent and not (has_frailty and keywords["groups"] == "patient"):
            due.append(f"There is more than one event in {self.n_recurrent} patients")
        return due

    def _model(self, terms, keywords):
        if not self.feature.from_arrays:
            return HazClustModel.from_formula(self.formula(terms), self.data, **keywords)
        columns = {
            key: self.data[value]
            for key, value in keywords.items()
            if isinstance(value, str) and value in self.data
        }
        endog, exog = self.data[self.outcome], self.data[list(terms)]
        return HazClustModel(endog, exog, **keywords | columns)

    def select(self):
        grid = {"n_clusters": [2, 3]} if self.result.n_clusters else {"criterion": "aic"}
        keywords = self.keywords | self.fit_keywords | grid
        fails = "No setting converged.* components were merged" * self.has("split graph")
        with saying(*self.warnings_of_model(keywords), self.feature.warns, fails):
            return select(self.formula(self.feature.terms), self.data, progress=False, **keywords)

    @cached_property
    def design(self):
        """The design of the rows used, also where the result has given them up."""
        design = self.build(self.feature.terms).exog
        return np.empty((len(self.used), 0)) if design is None else design

    @cached_property
    def unpenalised(self):
        with saying(self.feature.warns * self.feature.has("weighted")):
            return self.model.fit(penalty=0)

    @cached_property
    def smaller(self):
        """The fit without ``male``."""
        with saying(self.feature.warns * self.feature.has("weighted")):
            return self.build([t for t in self.feature.terms if t != "male"]).fit(penalty=0)

    def with_cox_baseline(self, ties):
        """The same model under the Cox baseline, without a penalty."""
        model = {key: value for key, value in self.feature.model.items() if key != "knots"}
        model |= {"baseline": "cox", "ties": ties}
        warns = self.feature.warns * self.feature.has("weighted")
        feature = replace(self.feature, model=model, fit={"penalty": 0}, warns=warns)
        return Case(feature, self.change)

    @cached_property
    def n_recurrent(self):
        """The number of patients with several events."""
        if "id" not in self.feature.model:
            return 0
        rows = self.data.dropna()
        by_patient = rows.assign(count=rows.get("count", 1)).groupby("patient")
        return by_patient["count"].first()[by_patient["status"].sum() > 1].sum()

    @cached_property
    def top_groups(self):
        with self.as_in("result.frailties"):
            is_nested = "within" in self.keywords
            return (self.result.outer_frailties if is_nested else self.result.frailties).index

    @cached_property
    def is_first(self):
        """Mark each patient's earliest row among those used."""
        rows = self.used
        return (
            rows["time"] == rows.groupby(["patient", "hospital"])["time"].transform("min")
        ).to_numpy()

    @cached_property
    def group_events(self):
        """Each top group's events, as the likelihood counts them."""
        events = self.used["status"] * self.used.get("weight", 1)
        scaled = events * events.sum() / (events**2).sum()
        level = self.keywords.get("within", self.keywords["groups"])
        groups = self.used[level] if level else 0 * events
        return scaled.groupby(groups).sum().to_numpy()

    @cached_property
    def risk_time(self):
        """The median event time."""
        times = np.sort(self.used["time"][self.used["status"] == 1])
        return times[(len(times) - 1) // 2]

    def in_original_words(self, text):
        """Labels name the cuts of tvc() in the unit of time."""
        for cut in self.feature.model.get("context", {}).get("cuts", ()):
            text = text.replace(f"{cut * self.change.unit:g}", f"{cut:g}")
        return text

    @cached_property
    def new_rows(self):
        """Three patients of known groups, and one of a new group."""
        known = NEW_ROWS["hospital"] != "h99"
        hospital = NEW_ROWS["hospital"].map(self.change.rename).where(known, "elsewhere")
        rows = NEW_ROWS.assign(age=NEW_ROWS["age"] + self.change.shift, hospital=hospital)
        own = self.feature.edit(COHORT).loc[rows.index]
        rows = rows.assign(**own.filter(["ward", "teaching"]))
        if "within" in self.keywords:  # the new group is in a known country
            rows["country"] = [self.change.rename(c) for c in ("c00", "c05", "c07", "c03")]
        return rows.drop(columns=["time", "status", "origin", "patient"])

    @cached_property
    def new(self):
        """The keywords by which `predict` takes the new rows."""
        if self.feature.from_arrays:
            rows = self.new_rows
            return {"data": rows[list(self.feature.terms)], "groups": rows["hospital"]}
        return {"data": self.new_rows}

    @cached_property
    def group_names(self):
        """The original name of each group."""
        names = [f"{level}{number:02}" for level in "hc" for number in range(2 * N_GROUPS)]
        return {self.change.rename(name): name for name in names}

    @cached_property
    def by_hand(self):
        return by_hand(self)

    def as_in(self, name):
        """Expect the warnings that the design brings to this method."""
        return saying(*due_by_design(name, self))

    def _in_unit(self, value):
        if isinstance(value, dict):
            return {key: self._in_unit(item) for key, item in value.items()}
        return [time * self.change.unit for time in value] if isinstance(value, Times) else value
