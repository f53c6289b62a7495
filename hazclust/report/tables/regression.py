"""The wording of the regression table."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from hazclust.frames.printing import one_line
from hazclust.report import numbers
from hazclust.report.facts import Tabulated
from hazclust.report.tables.grid import Grid, Line
from hazclust.report.tables.labels import Labels
from hazclust.report.tables.rows import Entry, Row, effect_rows

_NAMES = {
    **{name: name.capitalize() for name in ("weibull", "gompertz", "cox")},
    "inverse_weibull": "inverse Weibull",
    "inverse_gaussian": "inverse Gaussian",
    "piecewise": "piecewise constant",
    "logskewnormal": "log-skew-normal",
}


def regression_grid(named: Mapping[str, Tabulated], labels: Labels, alpha: float) -> Grid:
    """Give each model its ratios and p-values, and its own counts unless all have the same."""
    models = list(named.values())
    rows = effect_rows(models, labels)
    counts = [[entry and entry.counts for entry in row.entries] for row in rows]
    totals = {(m.facts.unit, m.facts.n_patients, m.facts.n_events) for m in models}
    are_shared = len(totals) == 1 and all(len(set(filter(None, row))) <= 1 for row in counts)
    interval = f"{numbers.level(alpha)} CI"

    headings: list[tuple[str, str]] = []
    columns: list[Sequence[str]] = []
    ratio_columns = []

    def add_counts(over: str, unit: str, pairs: Sequence[tuple[int, int] | None]) -> None:
        for side, name in enumerate((unit, "Events") if any(pairs) else ()):
            headings.append((over, name))
            columns.append([f"{pair[side]:,}" if pair else "" for pair in pairs])

    if are_shared:
        add_counts("", models[0].facts.unit, [next(filter(None, row), None) for row in counts])
    for place, (name, model) in enumerate(named.items()):
        entries, over = [row.entries[place] for row in rows], one_line(name)
        if not are_shared:
            add_counts(over, model.facts.unit, [row[place] for row in counts])
        ratio_columns.append(len(headings))
        headings += [(over, f"HR ({interval})"), (over, "p")]
        columns.append([ratio_text(entry) if entry else "" for entry in entries])
        columns.append([numbers.p_value(e.p) if e and not np.isnan(e.p) else "" for e in entries])

    body = [Line(row.variable, row.level, [c[i] for c in columns]) for i, row in enumerate(rows)]
    foot = []
    for label, texts in _foot(models, labels, interval).items():
        by_column = dict(zip(ratio_columns, texts, strict=True))
        foot.append(Line(label, "", [by_column.get(j, "") for j in range(len(headings))]))
    return Grid(headings, body, foot, _notes(named, rows, labels))


def ratio_text(entry: Entry) -> str:
    """Write what stands in a hazard ratio's place."""
    if entry.kind != "ratio":
        return {"heading": "", "curve": "See curve", "reference": "Reference"}[entry.kind]
    if np.isnan(entry.ratio[0]):
        return "Not estimable"
    return "{} ({})".format(*numbers.ratio_with_interval(*entry.ratio, decimals=2))


def _foot(models: Sequence[Tabulated], labels: Labels, interval: str) -> dict[str, list[str]]:
    lines: dict[str, list[str]] = {}

    def put(label: str, text: Callable[[Tabulated], object]) -> None:
        for place, model in enumerate(models):
            if found := text(model):
                lines.setdefault(label, [""] * len(models))[place] = str(found)

    def variation(row: str, model: Tabulated) -> str:
        if row not in model.frailty().index:
            return ""
        figures = [
            numbers.significant(value, 3) if "theta" in row else numbers.fixed(value, 2)
            for value in model.frailty().loc[row, ["estimate", "lower", "upper"]]
        ]
        return "{} ({} to {})".format(*figures) + "*" * bool(model.facts.theta_caveat)

    def heading(names: set[str | None], general: str) -> str:
        known = [name for name in names if name is not None]
        if len(known) != 1 or known[0] == "(groups)":
            return general
        return one_line(labels.of_term(known[0]) or f"{general} ({known[0]})")

    put("Patients", lambda m: m.facts.unit == "Patients" and f"{m.facts.n_patients:,}")
    put("Rows", lambda m: m.facts.unit == "Rows" and f"{m.facts.n_patients:,}")
    put("Events", lambda m: f"{m.facts.n_events:,}")
    groups = heading({model.schema.group_name for model in models}, "Groups")
    put(groups, lambda m: m.facts.n_groups > 1 and f"{m.facts.n_groups:,}")
    outer = heading({model.schema.outer_name for model in models}, "Outer groups")
    put(outer, lambda m: m.facts.n_outer_groups and f"{m.facts.n_outer_groups:,}")
    put("Rows left out", lambda m: m.facts.n_dropped and f"{m.facts.n_dropped:,}")
    for suffix, name in (("", groups), ("_outer", outer)):
        of = f", {name}" * any(model.facts.n_outer_groups for model in models)
        put(f"Frailty θ{of} ({interval})", partial(variation, f"theta{suffix}"))
        put(f"Median HR{of} ({interval})", partial(variation, f"median_hazard_ratio{suffix}"))
    return lines


def _notes(named: Mapping[str, Tabulated], rows: Sequence[Row], labels: Labels) -> list[str]:
    notes = ["HR, hazard ratio; CI, confidence interval."]
    by_sentence: dict[str, list[str]] = {}
    for name, model in named.items():
        for sentence in _about(model, labels):
            by_sentence.setdefault(sentence, []).append(one_line(name))
    for sentence, names in by_sentence.items():
        if len(names) < len(named):
            sentence = f"{', '.join(names)}: {sentence}"
        notes.append(sentence[0].upper() + sentence[1:])
    entries = [entry for row in rows for entry in row.entries if entry]
    if any(entry.kind in ("heading", "curve") and not np.isnan(entry.p) for entry in entries):
        notes.append("A p-value without an HR is Wald's joint test of that variable.")
    if any(entry.kind == "curve" for entry in entries):
        notes.append(
            "An effect that follows a curve has no single HR; its test includes interactions."
        )
    for place, model in enumerate(named.values()):
        # Rounded means can also add up to more than their total.
        may_repeat = model.schema.id_name is not None or not model.facts.n_imputations
        is_repeated = may_repeat and _counted_twice(rows, place, model.facts.n_patients)
        if model.schema.timing or is_repeated:
            return [*notes, "A patient counts in each level or period in which they were at risk."]
    return notes


def _counted_twice(rows: Sequence[Row], place: int, n_patients: int) -> bool:
    total = 0
    for row in rows:
        entry = row.entries[place]
        total = total + (entry.counts[0] if entry and entry.counts else 0) if row.level else 0
        if total > n_patients:
            return True
    return False


def _about(model: Tabulated, labels: Labels) -> list[str]:
    facts, schema = model.facts, model.schema
    baseline, family = (_NAMES.get(n, n.replace("_", " ")) for n in (facts.baseline, facts.frailty))
    text = f"{baseline} baseline hazard"
    if schema.strata_name:
        text += f", stratified by {labels.name(schema.strata_name)}"
    text += ", with an offset" * bool(schema.encoding.offsets)
    if facts.theta_meaning:
        levels = " at each of two nested levels" * bool(facts.n_outer_groups)
        text += f", and a shared {family} frailty{levels}; HRs compare patients who share a frailty"
    sentences = [f"{text}.", facts.failure]
    if facts.is_robust:
        sentences.append(f"standard errors are robust, over the {facts.robust_units or 'groups'}.")
    if model.events_recur:
        sentences.append("all of a patient's events count, and not only the first.")
    if facts.is_weighted:
        sentences.append("estimates are weighted, and counts are not.")
    if len(model.frailty()):
        sentences.append(
            f"the parameter θ is the {facts.theta_meaning}, and the median HR "
            "compares two frailties drawn at random."
        )
        sentences += [facts.theta_caveat and f"*{facts.theta_caveat}", *facts.theta_notes]
        if facts.n_outer_groups:
            sentences.append("the inner level's θ and median HR hold within one outer group.")
    if facts.n_imputations:
        counts = ", and counts are their rounded means" * bool(model.cohorts)
        sentences.append(
            f"estimates and tests are pooled over {facts.n_imputations} imputations by Rubin's "
            f"rules{counts}."
        )
    if facts.is_crude:
        has_products = any(len(term) > 1 for term in schema.encoding.terms)
        rest = ", and each interaction with its main effects" * has_products
        sentences.append(f"each variable is fitted alone{rest}.")
    return [sentence for sentence in (*sentences, *model.notes) if sentence]
