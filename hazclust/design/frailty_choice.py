"""Which frailty to fit, when both the formula and the keyword can name it."""

from collections.abc import Sequence
from typing import Any

from hazclust._arguments import Unstated
from hazclust._messages import Notes, listing, shorten
from hazclust.cohort import Cohort
from hazclust.design.readers import parse_formula, read_formula
from hazclust.design.request import DataOptions
from hazclust.design.schema import Schema
from hazclust.exceptions import FormulaError
from hazclust.families import frailty_named
from hazclust.formula.grouping import GroupTerm, group_terms

DEFAULT_FRAILTY: str = Unstated("gamma")


def read_with_frailties(
    formula: str, data: Any, frailties: Sequence[str | None], options: DataOptions
) -> tuple[Cohort, Schema, list[str]]:
    """Read a formula on a frame, and name the frailties to fit.

    ``frailties`` lists what ``frailty=`` holds, whose default must be `DEFAULT_FRAILTY`.
    """
    notes = Notes()
    terms = group_terms(parse_formula(formula)[1], notes)
    distributions = list(dict.fromkeys(frailty_named(name).name for name in frailties))
    stated = not all(isinstance(name, Unstated) for name in frailties)
    source = "frailty="
    for term in terms:
        if term.distribution is None:
            continue
        distribution = frailty_named(term.distribution).name
        if stated and distributions != [distribution]:
            raise FormulaError(
                f'{shorten(term.node.text)} asks for the frailty "{distribution}", and {source} '
                f"for {listing(distributions)}. Name the distribution once; "
                f"frailty({term.column}) leaves it to frailty=."
            )
        distributions, stated, source = [distribution], True, shorten(term.node.text)
    for term in terms:
        _compare_with_r(term, stated, notes)
    cohort, schema = read_formula(formula, data, options, distributions != ["none"], notes)
    return cohort, schema, distributions


def _compare_with_r(term: GroupTerm, stated: bool, notes: Notes) -> None:
    """Say so where the same term fits another model in R."""
    text = shorten(term.node.text)
    if term.node.is_call("cluster") and not stated:
        notes.warn(
            f"{text} gives the groups a gamma frailty, as in frailtyEM; in coxph it means robust "
            "standard errors and no frailty.",
            'For those, give frailty="none", which then makes cov_type="robust" the default. To '
            'keep the frailty without this warning, give frailty="gamma".',
        )
    elif term.node.kind == "chain" and not stated:
        notes.note(
            f"The frailty of ({text}) is gamma, where coxme's is lognormal. For that, give "
            'frailty="lognormal".'
        )
