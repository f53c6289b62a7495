"""The terms that name the groups: frailty(h) and relatives, cluster(h), (1 | h), (1 | c/h)."""

from collections.abc import Sequence
from dataclasses import dataclass

from hazclust._messages import Notes, listing, shorten, show
from hazclust.exceptions import FormulaError
from hazclust.formula.syntax import Node, match_arguments

TWO_LEVELS = (
    'For groups that are nested in others, give groups="hospital", within="country", or write '
    "(1 | country/hospital)."
)
_AT_MOST_TWO = (
    "hazclust fits at most two levels of grouping. Make the highest a covariate or strata."
)
_COXPH_DISTRIBUTIONS = {"gamma": "gamma", "gaussian": "lognormal", "normal": "lognormal"}
_SAME_GROUPS = ("factor", "as.factor", "C", "as.character", "as.numeric")
_TUNING = ("sparse", "method", "eps", "caic", "init", "trace")
_OPTIONS = ("*", "theta", "df", "tdf", *_TUNING)


@dataclass(frozen=True)
class GroupTerm:
    """A term that names the groups and, perhaps, the distribution of their frailty."""

    node: Node
    column: str
    distribution: str | None = None
    tuning: tuple[str, ...] = ()  # options that only steer coxph's own algorithm
    outer: str | None = None
    is_product: bool = False  # (1 | c:h), which gives c no frailty of its own


def levels_of(terms: Sequence[GroupTerm]) -> tuple[str | None, str | None, bool]:
    """Return the columns of the groups and the outer groups, and whether they may be swapped.

    Of two separate terms, only the data can tell the outer one.
    """
    columns = list(dict.fromkeys(c for term in terms for c in (term.column, term.outer) if c))
    if len(columns) > 2:
        raise FormulaError(f"The formula groups by {listing(columns, quote=False)}. {_AT_MOST_TWO}")
    if len(columns) < 2:
        return columns[0] if columns else None, None, False
    if any(term.node.kind != "chain" for term in terms):
        raise FormulaError(
            f"The formula has two grouping levels, {columns[0]} and {columns[1]}, which frailty() "
            f"and cluster() cannot take. {TWO_LEVELS} Robust errors are then over the outer groups."
        )
    if not any(term.outer for term in terms):
        return columns[0], columns[1], True
    outers = {term.outer or term.column for term in terms if not term.is_product}
    if len(outers) != 1:
        raise FormulaError(
            f"The terms in {columns[0]} and {columns[1]} do not make one a level within the other, "
            f"and hazclust fits no crossed frailties. {TWO_LEVELS} For one level, join the two "
            "into one column."
        )
    return next(c for c in columns if c not in outers), outers.pop(), False


def is_grouping(node: Node) -> bool:
    """Tell whether a term is frailty(h), one of its relatives, cluster(h) or (... | h)."""
    if node.kind == "call":
        return node.value == "cluster" or node.value.partition(".")[0] == "frailty"
    return node.kind == "chain" and node.tags[0] == "|"


def group_terms(right: Node, notes: Notes) -> list[GroupTerm]:
    """Find the group terms of a right-hand side, and note the options that play no part."""
    if is_grouping(right):
        term = read_group_term(right)
        if term.tuning:
            notes.note(
                f"In {shorten(right.text)}, {listing(term.tuning, quote=False)} had no effect: "
                "the frailty is fitted by maximum marginal likelihood."
            )
        return [term]
    if right.kind == "call" or right.value in ("-", "!"):
        return []
    signs = ("+", *right.tags)
    added = [child for sign, child in zip(signs, right.children, strict=False) if sign != "-"]
    return [term for child in added for term in group_terms(child, notes)]


def read_group_term(node: Node) -> GroupTerm:
    """Read the column, the distribution and the options of one term."""
    text = shorten(node.text)
    if node.kind == "chain":
        if len(node.children) != 2 or node.children[0] != Node("number", "1.0"):
            raise FormulaError(
                f"{text} is not supported: hazclust fits no random slopes, only a shared frailty, "
                "written + (1 | h) with its brackets. For a logical 'or', write I(a | b)."
            )
        groups = node.children[1]
        if groups.kind != "chain" or not {"/", ":"}.issuperset(groups.tags):
            return GroupTerm(node, _column(groups, text))
        if len(groups.children) > 2:
            raise FormulaError(f"{text} has {len(groups.children)} levels. {_AT_MOST_TWO}")
        outer, inner = (_column(child, text) for child in groups.children)
        return GroupTerm(node, inner, outer=outer, is_product=groups.tags[0] == ":")
    parameters = {"cluster": ("x",), "frailty": ("x", "distribution", *_OPTIONS)}
    given = match_arguments(node, parameters.get(node.value, ("x", *_OPTIONS)))
    if "x" not in given:
        raise FormulaError(f"{text} needs the group column, as in {node.value}(hospital).")
    column = _column(given["x"], text)
    distribution = _distribution(node, given.get("distribution"))
    fixing = [f"{name}=" for name in ("theta", "df", "tdf") if name in given]
    if given.get("method") in (Node("string", "fixed"), Node("string", "df")):
        fixing.append(f"method={given['method'].text}")
    if fixing:
        raise FormulaError(
            f"{text} cannot take {listing(fixing, quote=False)}: hazclust always estimates the "
            f"frailty's variance. Leave that out, as in {node.value}({column})."
        )
    tuning = tuple(f"{name}=" for name in _TUNING if name in given)
    return GroupTerm(node, column, distribution, tuning)


def _distribution(node: Node, distribution: Node | None) -> str | None:
    """Translate coxph's name of a distribution, which may be abbreviated; pass others on."""
    text = shorten(node.text)
    if distribution is not None and distribution.kind != "string":
        raise FormulaError(
            f'In {text}, name the distribution in quotes, as in distribution="gamma".'
        )
    if distribution is None and "." not in node.value:
        return None
    name = (node.value.partition(".")[2] if distribution is None else distribution.value).lower()
    if name == "t":
        raise FormulaError(
            f"{text} asks for the t distribution, which hazclust does not fit. The nearest is a "
            'normal log frailty: frailty(h, distribution="gaussian").'
        )
    matches = {ours for theirs, ours in _COXPH_DISTRIBUTIONS.items() if theirs.startswith(name)}
    if len(matches) > 1 or name == "none":
        raise FormulaError(
            f'In {text}, {show(name)} names no single distribution. Write "gamma" or "gaussian".'
        )
    return matches.pop() if matches else name


def _column(group: Node, text: str) -> str:
    while group.is_call(*_SAME_GROUPS) and len(group.children) == 1:
        group = group.children[0]
    if group.kind == "chain" and group.tags[0] in ("/", ":", "+", "*", "%in%"):
        raise FormulaError(
            f"{text} has two grouping levels in a form that is not read. {TWO_LEVELS}"
        )
    if group.kind != "name":
        raise FormulaError(f"The group in {text} must be a column. Compute it as a column first.")
    return group.value
