"""From a formula to its outcome, R's list of terms, and the special terms such as strata().

formulaic multiplies the terms out, one operator at a time and on placeholder names, so that it
never sees the user's text and the size of each step is known beforehand.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from formulaic import Formula

from hazclust._limits import MAX_DESIGN_COLUMNS, MAX_TERM_PRODUCTS, check_limit
from hazclust._messages import shorten
from hazclust.exceptions import FormulaError
from hazclust.formula.grouping import GroupTerm, is_grouping, levels_of, read_group_term
from hazclust.formula.syntax import Node, column_node, match_arguments, parse

Term = tuple[Node, ...]
_Terms = list[frozenset[int]]  # variables by their order of appearance; the empty set is 1
_ADVICE = "Use fewer covariates or interactions."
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


@dataclass(frozen=True)
class RightSide:
    """The covariate terms, in R's order, and the special terms."""

    terms: tuple[Term, ...]
    strata: tuple[Node, ...] = ()
    offsets: tuple[Node, ...] = ()
    group: str | None = None
    removed: tuple[Node, ...] = ()  # variables that are named, but in no term
    outer: str | None = None  # the column of the outer groups
    in_either_order: bool = False  # `group` may turn out to be the outer one


def is_dot(node: Node) -> bool:
    """Say whether this is the `.` that stands for all other columns."""
    return node.kind == "name" and node.text == "."


def expand(right: Node, dot_columns: Iterable[str] = ()) -> RightSide:
    """Expand the operators of a right-hand side and sort its terms by their job."""
    algebra = _Algebra([column_node(name) for name in dot_columns])
    expanded = sorted(filter(None, algebra.terms(right)), key=len)
    variables = list(algebra.variables)
    terms: list[Term] = []
    strata: list[Node] = []
    offsets: list[Node] = []
    groups: list[GroupTerm] = []
    for positions in expanded:
        term = tuple(variables[position] for position in sorted(positions))
        for node in term:
            if node.is_call("strata"):
                strata += special_arguments(node)
            elif len(term) > 1 and (is_grouping(node) or node.is_call("offset")):
                raise FormulaError(
                    f"{shorten(node.text)} cannot be in an interaction (there are no random "
                    "slopes). Make it a term of its own, joined by +."
                )
        if is_grouping(term[0]):
            groups.append(read_group_term(term[0]))
        elif term[0].is_call("offset"):
            offsets += special_arguments(term[0])
        elif not all(node.is_call("strata") for node in term):
            terms.append(term)
    used = frozenset[int]().union(*expanded)
    removed = tuple(node for position, node in enumerate(variables) if position not in used)
    group, outer, in_either_order = levels_of(groups)
    specials = tuple(dict.fromkeys(strata)), tuple(offsets)
    return RightSide(tuple(terms), *specials, group, removed, outer, in_either_order)


@lru_cache(maxsize=64)
def _expand_placeholders(text: str) -> tuple[frozenset[int], ...]:
    terms = Formula(f"0 + {text}", _ordering="none")
    return tuple(frozenset(int(factor.expr[1:]) for factor in term.factors) for term in terms)


def _placeholders(terms: _Terms) -> str:
    return " + ".join(":".join(f"v{position}" for position in sorted(term)) for term in terms)


class _Algebra:
    """The operators + - * : / ^ and %in%, within the limits."""

    def __init__(self, dot: list[Node]) -> None:
        self.dot = dot
        self.variables: dict[Node, int] = {}
        self.n_products = 0

    def variable(self, node: Node) -> frozenset[int]:
        return frozenset([self.variables.setdefault(node, len(self.variables))])

    def terms(self, node: Node) -> _Terms:
        if is_dot(node):
            return self.checked([self.variable(column) for column in self.dot])
        if node.kind == "number" and float(node.value) in (0, 1):
            return [frozenset()]
        if node.kind in ("number", "string"):
            raise FormulaError(
                f"{shorten(node.text)} is not a term. Put arithmetic inside I(), as in "
                "I(age / 10), and unusual column names in backticks."
            )
        if node.kind == "unary" and node.value != "!":
            inner = self.terms(node.children[0])
            return inner if node.value == "+" else []
        if node.kind != "chain" or node.tags[0] not in ("+", "-", "*", "/", ":", "^", "%in%"):
            return [self.variable(node)]
        left = self.terms(node.children[0])
        for symbol, child in zip(node.tags, node.children[1:], strict=True):
            if symbol == "^":
                left = self.power(left, child, node)
            elif symbol == "+":
                left = self.checked(left + self.terms(child))
            elif symbol == "-":
                unwanted = set(self.terms(child))
                left = [term for term in left if term not in unwanted]
            elif symbol.startswith("%") and (symbol != "%in%" or child.is_call("c")):
                raise FormulaError(f"Put this inside I(): I({shorten(node.text)}).")
            else:
                left = self.product(left, symbol, self.terms(child), node)
        return left

    def checked(self, terms: Iterable[frozenset[int]]) -> _Terms:
        distinct = list(dict.fromkeys(terms))
        check_limit(sum(map(bool, distinct)), MAX_DESIGN_COLUMNS, "terms", _ADVICE)
        return distinct

    def product(self, left: _Terms, symbol: str, right: _Terms, node: Node) -> _Terms:
        if not (left and right and all(left) and all(right)):
            raise FormulaError(
                f"{shorten(node.text)} needs covariates on both sides of {symbol}. "
                "Put arithmetic inside I()."
            )
        self.n_products += len(left) * len(right)
        check_limit(self.n_products, MAX_TERM_PRODUCTS, "products of terms", _ADVICE)
        if symbol == "%in%":  # formulaic would add the outer term, which R does not
            symbol, right = ":", [frozenset[int]().union(*right)]
        text = f"({_placeholders(left)}) {symbol} ({_placeholders(right)})"
        return self.checked(_expand_placeholders(text))

    def power(self, base: _Terms, exponent: Node, node: Node) -> _Terms:
        order = float(exponent.value) if exponent.kind == "number" else 0.0
        if order < 1 or not order.is_integer():
            raise FormulaError(
                f"In {shorten(node.text)}, ^ crosses terms and needs a whole number from 1. "
                "For a power, write I(x^p)."
            )
        if len(base) == 1 and order > 1:
            raise FormulaError(
                f"Outside I(), ^ crosses terms, so R reads {shorten(node.text)} as if it had no "
                f"exponent. For the power, write I({shorten(node.text)})."
            )
        result = base
        for _ in range(min(int(order), len(base)) - 1):
            result = self.product(base, ":", result, node)
        return result
