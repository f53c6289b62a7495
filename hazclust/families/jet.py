"""Numbers that carry their exact first and second derivatives.

A baseline writes its hazard once, in ordinary arithmetic on jets, and the chain rule supplies
what Newton's method needs. Derivatives that are zero are never stored or multiplied.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

Number = Any  # a float or an array of them
Pair = tuple[int, int]


class Jet:
    """A value with its derivatives, keyed by variable and by ordered pair of variables."""

    __slots__ = ("first", "second", "value")
    __array_ufunc__ = None  # makes array * jet call __rmul__

    def __init__(self, value: Number, first: dict[int, Number], second: dict[Pair, Number]):
        self.value = value
        self.first = first
        self.second = second

    @staticmethod
    def variables(values: Iterable[float]) -> list[Jet]:
        """Return the independent variables at these values."""
        return [Jet(value, {i: 1.0}, {}) for i, value in enumerate(values)]

    @staticmethod
    def chain(
        value: Number,
        inputs: Sequence[Jet],
        slopes: Sequence[Number],
        curvatures: Mapping[Pair, Number],
    ) -> Jet:
        """Return f(*inputs), given f and its partial derivatives at the inputs' values."""
        result = Jet(value, {}, {})
        for jet, slope in zip(inputs, slopes, strict=True):
            for i, part in jet.first.items():
                _accumulate(result.first, i, _product(slope, part))
            for pair, part in jet.second.items():
                _accumulate(result.second, pair, _product(slope, part))
        for (a, b), curvature in curvatures.items():
            for i, left in inputs[a].first.items():
                scaled = _product(curvature, left)
                for j, right in inputs[b].first.items():
                    if a == b and i > j:
                        continue
                    term = _product(scaled, right)
                    twice = a != b and i == j
                    _accumulate(result.second, (min(i, j), max(i, j)), 2 * term if twice else term)
        return result

    def apply(self, value: Number, slope: Number, curvature: Number) -> Jet:
        """Return f(self), given f, f' and f'' at its value."""
        return Jet.chain(value, [self], [slope], {(0, 0): curvature})

    def exp(self) -> Jet:
        value = np.exp(self.value)
        return self.apply(value, value, value)

    def __add__(self, other: Jet | Number) -> Jet:
        if isinstance(other, Jet):
            return Jet.chain(self.value + other.value, [self, other], [1.0, 1.0], {})
        return Jet(self.value + other, self.first, self.second)

    def __mul__(self, other: Jet | Number) -> Jet:
        if isinstance(other, Jet):
            slopes = [other.value, self.value]
            return Jet.chain(self.value * other.value, [self, other], slopes, {(0, 1): 1.0})
        return Jet.chain(self.value * other, [self], [other], {})

    def __neg__(self) -> Jet:
        return self * -1.0

    def __sub__(self, other: Jet | Number) -> Jet:
        return self + -other

    def __rsub__(self, other: Number) -> Jet:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__


def _product(left: Number, right: Number) -> Number:
    if isinstance(left, float) and left == 1.0:
        return right
    if isinstance(right, float) and right == 1.0:
        return left
    return left * right


def _accumulate(parts: dict[Any, Number], key: Any, term: Number) -> None:
    parts[key] = parts[key] + term if key in parts else term
