"""Plain words for variables, terms and levels."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

from hazclust._messages import listing, show, suggestion
from hazclust.cohort import Cohort
from hazclust.design.fitted_terms import Member, effects_of, fitted_terms
from hazclust.design.new_rows.settings import is_discrete
from hazclust.design.schema import Schema
from hazclust.exceptions import HazClustError, HazClustWarning, _warn
from hazclust.frames.labels import label_of
from hazclust.frames.printing import one_line

# These leave it to the levels to say what was done to the variable.
_RECODINGS = (
    *("factor", "as.factor", "ordered", "as.ordered", "C", "relevel", "fct_relevel", "cut"),
    *("cut2", "droplevels", "strata"),
)


def _squeezed(text: object) -> str:
    return "".join(str(text).split())


def _key(key: Any) -> str | tuple[str, str]:
    return (_squeezed(key[0]), label_of(key[1])) if isinstance(key, tuple) else _squeezed(key)


class Labels:
    """The user's labels, with a readable default for whatever they leave out.

    At the end of a ``with`` block it warns of any that matched nothing. One set of labels may serve
    all the tables and plots of `models`, so a label of theirs is welcome even if it was not shown.
    """

    def __init__(
        self,
        labels: Mapping[Any, str] | None,
        models: Sequence[tuple[Schema, Cohort | None]] = (),
        n_clusters: int = 0,
    ):
        labels = {} if labels is None else labels
        if not isinstance(labels, Mapping) or not all(
            isinstance(text, str) and one_line(text) and not (isinstance(k, tuple) and len(k) != 2)
            for k, text in labels.items()
        ):
            raise HazClustError(
                'labels must give text for names and for (name, level) pairs, as in {"sex": "Sex", '
                f'("sex", "F"): "Women"}}; got {show(labels)}.'
            )
        self._given, self._models, self._n_clusters = labels, models, n_clusters
        self._names = {str(key): text for key, text in labels.items() if not isinstance(key, tuple)}
        self._texts = {_key(key): text for key, text in labels.items()}
        self._asked: dict[str | tuple[str, str], None] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        unused = [key for key in self._given if _key(key) not in self._asked]
        if error or not unused:
            return
        known = self._asked | dict.fromkeys(map(_key, self._keys_of_models()))
        if unmatched := [key for key in unused if _key(key) not in known]:
            name = _squeezed(unmatched[0][0] if isinstance(unmatched[0], tuple) else unmatched[0])
            levels = [key[1] for key in known if isinstance(key, tuple) and key[0] == name]
            names = [key for key in known if isinstance(key, str) and key != name]
            hint = f" The levels of {name} are {listing(levels)}." if levels else ""
            _warn(
                f"labels has {listing(unmatched)}, which nothing here is called."
                f"{hint or suggestion(name, names)} A key is the name of a column or a term, or a "
                'pair of a name and a level, as in {"sex": "Sex", ("cluster", 1): "Low"}.',
                HazClustWarning,
            )

    def _keys_of_models(self) -> Iterator[Any]:
        yield from ["cluster"] * bool(self._n_clusters)
        yield from (("cluster", i + 1) for i in range(self._n_clusters))
        paired = {key[0] for key in self._given if isinstance(key, tuple)}
        for schema, cohort in self._models:
            yield from (*schema.variable_names, *schema.level_names, schema.strata_name or "")
            for term in (*fitted_terms(schema), *effects_of(schema)):
                yield term.label
                for member in term.members:
                    yield member.node.label
                    for name in (member.node.label, stands_for(member) or member.node.label):
                        yield from ((name, level) for level in member.levels)
            for name in paired.intersection(schema.level_names):
                groups = schema.grouping.labels(schema.grouping.level_named(name))
                yield from ((name, label) for label in groups)
            for name in paired.intersection(schema.variable_names):
                if cohort is None:  # the values of a number are no longer known
                    is_number = name not in schema.categorical_variables
                    yield from (k for k in self._given if is_number and _key(k)[0] == name)
                elif is_discrete(schema, cohort.variables[name]):
                    yield from ((name, value) for value in cohort.variables[name].unique())

    def of_term(self, key: Any) -> str | None:
        """Return any label given to an expression, however it was spaced, or to its level."""
        self._asked[_key(key)] = None
        found = self._texts.get(_key(key))
        return found and one_line(found)

    def name(self, name: str) -> str:
        self._asked[_key(name)] = None
        return one_line(self._names.get(name, name))

    def level(self, name: str, value: Any, default: str | None = None) -> str:
        return self.of_term((name, value)) or default or one_line(label_of(value))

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
        written = member.node.label
        return self.of_term((written, level)) or self.level(stands_for(member) or written, level)


def stands_for(member: Member) -> str | None:
    """Name the column that a member shows in full: as it is, as a curve, or by its levels."""
    node = member.node
    while node.is_call(*_RECODINGS) and node.children:
        node = node.children[0]
    is_whole = member.is_basis or node.kind == "name"
    return member.sources[0] if is_whole and len(member.sources) == 1 else None
