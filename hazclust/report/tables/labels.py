"""Plain words for variables, terms and levels."""

import re
from collections.abc import Mapping
from typing import Any

from hazclust._messages import show
from hazclust.design.fitted_terms import Member
from hazclust.exceptions import HazClustError
from hazclust.frames.labels import label_of

# These leave it to the levels to say what was done to the variable.
_RECODINGS = (
    *("factor", "as.factor", "ordered", "as.ordered", "C", "relevel", "fct_relevel", "cut"),
    *("cut2", "droplevels", "strata"),
)


def one_line(text: object) -> str:
    """Put spaces for line breaks, and for the control characters that no document may hold."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]+", " ", str(text)).strip()


def _squeezed(text: object) -> str:
    return "".join(str(text).split())


class Labels:
    """The user's labels, with a readable default for whatever they leave out."""

    def __init__(self, labels: Mapping[Any, str] | None):
        labels = {} if labels is None else labels
        if not isinstance(labels, Mapping) or not all(
            isinstance(text, str) and one_line(text) and not (isinstance(k, tuple) and len(k) != 2)
            for k, text in labels.items()
        ):
            raise HazClustError(
                'labels must give text for names and for (name, level) pairs, as in {"sex": "Sex", '
                f'("sex", "F"): "Women"}}; got {show(labels)}.'
            )
        pairs = {key: text for key, text in labels.items() if isinstance(key, tuple)}
        self._names = {str(key): text for key, text in labels.items() if key not in pairs}
        self._terms = {_squeezed(key): text for key, text in self._names.items()}
        self._levels = {(_squeezed(k[0]), label_of(k[1])): text for k, text in pairs.items()}

    def name(self, name: str) -> str:
        return one_line(self._names.get(name, name))

    def level(self, name: str, value: Any) -> str:
        return one_line(self._levels.get((_squeezed(name), label_of(value)), label_of(value)))

    def of_term(self, written: str) -> str | None:
        """Return the label given to an expression, however it was spaced."""
        found = self._terms.get(_squeezed(written))
        return found and one_line(found)

    def of_member(self, member: Member) -> str:
        node = member.node
        if node.kind == "name":
            return self.name(node.value)
        if given := self.of_term(node.label):
            return given
        if name := stands_for(member):
            return self.name(name)
        # The transform stays in sight, since it sets the unit of the hazard ratio.
        inner = node.children[0] if node.is_call("I") else node
        if inner.tags == ("/",) and [part.kind for part in inner.children] == ["name", "number"]:
            return f"{self.name(inner.children[0].value)}, per {inner.children[1].text}"

        def labelled(word: re.Match[str]) -> str:
            name = word[0].strip("`")
            return self.name(name) if name in member.sources else word[0]

        return one_line(re.sub(r"\"[^\"]*\"|'[^']*'|`[^`]*`|[\w.]+\(?", labelled, inner.label))

    def of_level(self, member: Member, level: str) -> str:
        if (_squeezed(member.node.label), level) in self._levels:
            return self.level(member.node.label, level)
        return self.level(stands_for(member) or member.node.label, level)


def stands_for(member: Member) -> str | None:
    """Name the column that a member shows in full: as it is, as a curve, or by its levels."""
    node = member.node
    while node.is_call(*_RECODINGS) and node.children:
        node = node.children[0]
    is_whole = member.is_basis or node.kind == "name"
    return member.sources[0] if is_whole and len(member.sources) == 1 else None
