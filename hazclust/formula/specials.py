"""The parts of a formula that are not covariates: Surv, strata, offset and the frailty."""

from dataclasses import dataclass

from hazclust.exceptions import FormulaError
from hazclust.formula.messages import shorten
from hazclust.formula.syntax import Node, match_arguments

_OUTCOME_FORMS = "Surv(time, status) or Surv(entry, exit, status)"
ONE_GROUPING = (
    "hazclust fits one level of grouping. Choose one as the groups; the other can be a "
    "covariate or strata, or both can be joined into one column."
)
_SPLINE = "is not supported. Use a spline without a penalty, such as ns(x, df=4)."
REFUSED = {
    "cluster": (
        "asks for robust standard errors in R's coxph, and is not a frailty. For a shared "
        "frailty write frailty(h) or groups=; standard errors are set by cov_type= in fit()."
    ),
    "tt": (
        "is not supported. For an effect that changes with time, split the follow-up, write "
        "Surv(entry, exit, status) and interact the covariate with the period."
    ),
    "ridge": "is not supported: coefficients take no ridge penalty.",
    **dict.fromkeys(("pspline", "s", "rcs", "cr", "cc", "te"), _SPLINE),
    **dict.fromkeys(("offset", "frailty"), "must be a term of its own, joined by +."),
    "Surv": "belongs on the left of ~, once.",
}


@dataclass(frozen=True)
class OutcomeNodes:
    """The arguments of Surv."""

    label: str
    entry: Node | None
    exit: Node
    status: Node | None  # None: every row is an event


def split_formula(tree: Node) -> tuple[OutcomeNodes, Node]:
    """Separate the outcome from the right-hand side."""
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


def is_grouping(node: Node) -> bool:
    """Tell whether a term is frailty(h), one of its relatives, or (... | h)."""
    if node.kind == "call":
        return node.value.partition(".")[0] == "frailty"
    return node.kind == "chain" and node.tags[0] == "|"


def grouping_column(node: Node) -> str:
    """Name the column of frailty(h) or (1 | h)."""
    text = shorten(node.text)
    if node.kind == "call":
        if node.value != "frailty" or len(node.children) != 1 or node.tags[0] not in ("", "x"):
            raise FormulaError(
                f"{text}: write frailty(h) with the group column alone, and choose the law with "
                'the keyword, such as frailty="gamma" or frailty="lognormal" (R\'s "gaussian").'
            )
    elif len(node.children) != 2 or node.children[0] != Node("number", "1.0"):
        raise FormulaError(
            f"{text} is not supported: hazclust fits no random slopes, only a shared frailty, "
            "written + (1 | h) with its brackets. For a logical 'or', write I(a | b)."
        )
    group = node.children[-1]
    if group.is_call("factor", "as.factor", "C") and len(group.children) == 1:
        group = group.children[0]
    if group.kind == "chain" and group.tags[0] in ("/", ":", "+", "*", "%in%"):
        raise FormulaError(f"{text} has two grouping levels. {ONE_GROUPING}")
    if group.kind != "name":
        raise FormulaError(f"The group in {text} must be a column. Compute it as a column first.")
    return group.value


def special_arguments(node: Node) -> tuple[Node, ...]:
    """Give the arguments of strata() or offset(), which take no options."""
    if any(node.tags) or not node.children or (node.value == "offset" and len(node.children) > 1):
        raise FormulaError(f"Cannot use {shorten(node.text)}. Write strata(a, b) or offset(x).")
    return node.children
