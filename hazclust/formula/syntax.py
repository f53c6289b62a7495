"""A parser for R's expression syntax. Text becomes a tree; none of it is run as Python."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple, NoReturn

from hazclust._limits import MAX_FORMULA_LENGTH, MAX_NESTING, check_limit
from hazclust._messages import shorten, show
from hazclust.exceptions import FormulaError


@dataclass(frozen=True)
class Node:
    """Part of an expression. Two nodes are equal if they differ only in spelling.

    A "chain" is a run of operators of one precedence, such as ``a + b - c``, kept flat so that
    a long formula is not a deep tree.
    """

    kind: str  # name, number, string, call, unary or chain
    value: str  # the name, literal, function or unary operator
    children: tuple["Node", ...] = ()
    tags: tuple[str, ...] = ()  # a call's argument names ("" if none), or a chain's operators
    text: str = field(default="", compare=False)  # parses back to this node
    depth: int = field(default=0, compare=False)
    frame: str = field(default="", compare=False)  # the d of d$age

    @property
    def label(self) -> str:
        """The spelling for tables and messages."""
        return self.value if self.kind == "name" and self.text.startswith("`") else self.text

    def is_call(self, *functions: str) -> bool:
        return self.kind == "call" and self.value in functions

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()


def column_node(name: str) -> Node:
    """Refer to a column of any name."""
    escaped = name.replace("\\", "\\\\").replace("`", "\\`")
    return Node("name", name, text=f"`{escaped}`")


def call_node(function: str, arguments: tuple[Node, ...]) -> Node:
    """Build a call with positional arguments."""
    text = f"{function}({', '.join(argument.text for argument in arguments)})"
    return Node("call", function, arguments, ("",) * len(arguments), text)


_TOKEN = re.compile(
    r"""(?P<space>(?:\s|\#[^\n]*)+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?P<word>(?:[^\W\d]|\.)[\w.\u0300-\u036f]*(?::{2,3}[\w.]+)?)
    |(?P<quoted>`(?:[^`\\]|\\.)*`)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%in%|%/%|%%|\*\*|[<>=!]=|&&|\|\||[-+*/^:~<>=!&|(),\[\]$])""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)", re.DOTALL)
_PACKAGES = "base|stats|splines2?|survival|coxme|frailtyEM|rms|Hmisc|rstpm2|dplyr|forcats|lubridate"
# NumPy's var is not R's.
_PACKAGE = re.compile(rf"^(?:(?:np|numpy|math)\.(?!var$)|(?:{_PACKAGES}):::?)")
_OTHER_NAMES = {"strat": "strata", "catg": "factor", "if_else": "ifelse", "logb": "log"}
_SYNONYMS = {"**": "^", "&&": "&", "and": "&", "||": "|", "or": "|", "in": "%in%"}

_NOT, _COMPARISON, _SIGN, _POWER = 4, 5, 10, 11
_PRECEDENCE = {
    **{"~": 1, "|": 2, "&": 3, "+": 6, "-": 6, "*": 7, "/": 7},
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">="), _COMPARISON),
    **{"%in%": 8, "%%": 8, "%/%": 8, ":": 9, "^": _POWER},
}
_HINTS = {
    "$": "Write a column of the data as age, or as d$age.",
    "%": "The operators with % are %in%, %% and %/%. For %nin% write !(x %in% ...); for %ia%, a:b.",
    "@": "Give the value in context=, and write its name alone.",
    "=": "Write == to compare.",
    "[": "A formula cannot index; use subset= to choose rows.",
    "{": "Write I(...) around arithmetic.",
    "~": "Write ! for 'not'; ~ stands only between the outcome and the covariates.",
    **dict.fromkeys("\"'`", "The quote is never closed."),
    **dict.fromkeys("“”‘’", "Use straight quotes."),
    **dict.fromkeys("−–—", "Use the minus sign of the keyboard."),
    "": "A term or a closing bracket is missing.",
}
_GENERAL_HINT = "Check the brackets and operators, and put unusual names in backticks: `my name`."


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    spaced: bool  # follows white space


@lru_cache(maxsize=256)
def parse(text: str) -> Node:
    """Parse a formula or an expression, with R's operator precedence."""
    check_limit(len(text), MAX_FORMULA_LENGTH, "characters in the formula", "Use `.` for columns.")
    return _Parser(text).parse()


def _unquote(text: str) -> str:
    def character(match: re.Match[str]) -> str:
        code = match[1]
        return chr(int(code[1:], 16)) if len(code) > 1 else {"n": "\n", "t": "\t"}.get(code, code)

    return _ESCAPE.sub(character, text[1:-1])


def _check_nesting(depth: int) -> None:
    check_limit(depth, MAX_NESTING, "levels of nesting", "Compute the value as a column first.")


class _Parser:
    """Precedence climbing over a list of tokens."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.tokens: list[_Token] = []
        self.position = self.nesting = 0
        start, spaced = 0, False
        while start < len(source):
            match = _TOKEN.match(source, start)
            if match is None:
                self.fail(_Token("symbol", source[start], start, spaced))
            if match.lastgroup != "space":
                self.tokens.append(_Token(str(match.lastgroup), match[0], start, spaced))
            start, spaced = match.end(), match.lastgroup == "space"
        self.tokens += [_Token("end", "", start, False)] * 2

    def fail(self, token: _Token, hint: str | None = None) -> NoReturn:
        found = show(token.text) if token.text else "end"
        before = self.source[max(0, token.start - 40) : token.start].strip()
        place = f"after {show(before)}" if before else "at the start"
        advice = hint or _HINTS.get(token.text, _GENERAL_HINT)
        raise FormulaError(f"Cannot read the formula: unexpected {found} {place}. {advice}")

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def accept(self, text: str) -> bool:
        found = self.next.text == text
        self.position += found
        return found

    def next_are(self, *texts: str) -> bool:
        ahead = self.tokens[self.position : self.position + len(texts)]
        return tuple(token.text for token in ahead) == texts

    def expect(self, text: str) -> None:
        if not self.accept(text):
            self.fail(self.next)

    def node(
        self,
        start: int,
        kind: str,
        value: str,
        children: tuple[Node, ...] = (),
        tags: tuple[str, ...] = (),
    ) -> Node:
        depth = 1 + max((child.depth for child in children), default=0)
        _check_nesting(depth)
        pieces = (" " * token.spaced + token.text for token in self.tokens[start : self.position])
        return Node(kind, value, children, tags, "".join(pieces).lstrip(), depth)

    def parse(self) -> Node:
        tree = self.expression(0)
        self.expect("")
        return tree

    def operator(self) -> tuple[str, int]:
        symbol = _SYNONYMS.get(self.next.text, self.next.text)
        return symbol, _PRECEDENCE.get(symbol, 0)

    def expression(self, floor: int) -> Node:
        """Read operands joined by operators that bind tighter than ``floor``."""
        self.nesting += 1
        _check_nesting(self.nesting)
        start = self.position
        left = self.operand()
        while (level := self.operator()[1]) > floor:
            operands, symbols = [left], list[str]()
            while self.operator()[1] == level:
                if symbols and level == _COMPARISON:
                    self.fail(self.next, "Join two comparisons with &, as in a < x & x < b.")
                symbols.append(self.operator()[0])
                self.position += 1
                # Powers alone group from the right.
                operands.append(self.expression(level - 1 if level == _POWER else level))
            left = self.node(start, "chain", "", tuple(operands), tuple(symbols))
        self.nesting -= 1
        return left

    def operand(self) -> Node:
        start, token = self.position, self.next
        self.position += 1
        if token.text in ("+", "-"):
            return self.node(start, "unary", token.text, (self.expression(_SIGN),))
        # "not" may also be the name of a column.
        negates = self.next.kind not in ("symbol", "end") or self.next.text == "("
        if token.text == "!" or (token.text == "not" and negates):
            return self.node(start, "unary", "!", (self.expression(_NOT),))
        if token.text == "(":
            inner = self.expression(0)
            if self.accept(","):
                others, tags = self.arguments(")")
                return self.node(start, "call", "c", (inner, *others), ("", *tags))
            self.expect(")")
            return inner
        if token.text == "[":
            return self.node(start, "call", "c", *self.arguments("]"))
        if token.kind == "number":
            return self.node(start, "number", repr(float(token.text.rstrip("L"))))
        if token.kind in ("string", "quoted"):
            kind = "string" if token.kind == "string" else "name"
            return self.node(start, kind, _unquote(token.text))
        if token.kind != "word":
            if token.text == "~" and start == 0:
                self.fail(token, "Put the outcome first: Surv(time, status) ~ covariates.")
            self.fail(token)
        if (column := self.column_of_frame()) is not None:
            return replace(self.node(start, "name", column), frame=token.text)
        if not self.accept("("):
            return self.node(start, "name", token.text)
        function = _PACKAGE.sub("", token.text)
        function = _OTHER_NAMES.get(function, function)
        call = self.node(start, "call", function, *self.arguments(")"))
        if call.value == "scale" and self.next_are("[", ",", "1", "]"):  # its only column
            self.position += 4
        if call.value != "Q":
            return call
        if [child.kind for child in call.children] != ["string"]:
            raise FormulaError(f'{shorten(call.text)} needs one quoted name, as in Q("my name").')
        return replace(column_node(call.children[0].value), text=call.text)

    def column_of_frame(self) -> str | None:
        """Read the $age, [["age"]], [, "age"] or ["age"] that may follow a name."""
        if self.accept("$"):
            token = self.next
            if token.kind not in ("word", "quoted", "string"):
                self.fail(token, _HINTS["$"])
            self.position += 1
            return token.text if token.kind == "word" else _unquote(token.text)
        for shape in ('[["]]', '[,"]', '["]'):
            tokens = self.tokens[self.position : self.position + len(shape)]
            if ['"' if token.kind == "string" else token.text for token in tokens] == list(shape):
                self.position += len(shape)
                return _unquote(tokens[shape.index('"')].text)
        return None

    def arguments(self, closer: str) -> tuple[tuple[Node, ...], tuple[str, ...]]:
        values, tags = [], []
        while not self.accept(closer):
            named = self.next.kind == "word" and self.tokens[self.position + 1].text == "="
            tags.append(self.next.text if named else "")
            self.position += 2 * named
            values.append(self.expression(0))
            if self.next.text != closer:
                self.expect(",")
        return tuple(values), tuple(tags)


def match_arguments(call: Node, parameters: tuple[str, ...]) -> dict[str, Node]:
    """Match as R does: by name or its unique start, and then by position.

    Parameters after ``"*"`` can only be named.
    """
    names = [name for name in parameters if name != "*"]
    takes = f"Here {call.value}() takes: {', '.join(names)}."
    matched: dict[str, Node] = {}
    for tag, child in zip(call.tags, call.children, strict=True):
        if tag:
            dotted = tag.replace("_", ".")
            hits = [dotted] if dotted in names else [n for n in names if n.startswith(dotted)]
            if len(hits) != 1 or hits[0] in matched:
                raise FormulaError(f"{shorten(call.text)} cannot take {tag}=. {takes}")
            matched[hits[0]] = child
    positional = parameters[: parameters.index("*")] if "*" in parameters else parameters
    free = [name for name in positional if name not in matched]
    unnamed = [child for tag, child in zip(call.tags, call.children, strict=True) if not tag]
    if len(unnamed) > len(free):
        raise FormulaError(f"{shorten(call.text)} has too many unnamed arguments. {takes}")
    return matched | dict(zip(free, unnamed, strict=False))
