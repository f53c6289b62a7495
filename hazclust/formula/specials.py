"""The parts of a formula that are not covariates: Surv, strata, offset and the frailty."""

from dataclasses import dataclass

from hazclust._messages import shorten
from hazclust.exceptions import FormulaError
from hazclust.formula.syntax import Node, match_arguments, parse

_OUTCOME_FORMS = "Surv(time, status) or Surv(entry, exit, status)"


@dataclass(frozen=True)
class OutcomeNodes:
    """The arguments of Surv."""

    label: str
    entry: Node | None
    exit: Node
    status: Node | None  # None: every row is an event

    @property
    def given(self) -> list[Node]:
        return [*filter(None, (self.entry, self.exit, self.status))]


def parse_formula(formula: str) -> tuple[OutcomeNodes, Node]:
    """Return the outcome and the right-hand side."""
    if not isinstance(formula, str):
        raise FormulaError(
            'The formula must be text, such as "Surv(time, status) ~ age"; got '
            f"{type(formula).__name__}."
        )
    tree = parse(str(formula))
    if tree.tags != ("~",) or not tree.children[0].is_call("Surv"):
        raise FormulaError(
            f"A formula has {_OUTCOME_FORMS}, then one ~, then the covariates, "
            f"as in Surv(time, status) ~ age + sex. Got: {shorten(tree.text)}"
        )
    surv, right = tree.children
    given = match_arguments(surv, ("time", "time2", "event", "*", "type"))
    censoring = given.pop("type", None)
    if "time" not in given:
        raise FormulaError(f"{shorten(surv.text)} has no time. Write {_OUTCOME_FORMS}.")
    has_entry = len(given) == 3
    expected = Node("string", "counting" if has_entry else "right")
    if censoring not in (None, expected):
        raise FormulaError(
            f"{shorten(surv.text)} is not supported: hazclust fits right-censored times, with "
            f"or without delayed entry. Write {_OUTCOME_FORMS}, without type=."
        )
    if has_entry:
        return OutcomeNodes(surv.text, given["time"], given["time2"], given["event"]), right
    status = given.get("event", given.get("time2"))
    return OutcomeNodes(surv.text, None, given["time"], status), right


def special_arguments(node: Node) -> tuple[Node, ...]:
    """Give the arguments of strata() or offset(), less the options that only spell labels."""
    spelling = ("shortlabel", "sep") if node.value == "strata" else ()
    given = [pair for pair in zip(node.tags, node.children, strict=True) if pair[0] not in spelling]
    if not given or any(tag for tag, _ in given) or (node.value == "offset" and len(given) > 1):
        raise FormulaError(f"Cannot use {shorten(node.text)}. Write strata(a, b) or offset(x).")
    return tuple(child for _, child in given)
