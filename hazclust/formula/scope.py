"""What operators and functions ask of the evaluator that calls them."""

from collections.abc import Callable
from typing import Any, Protocol

from hazclust._messages import Notes
from hazclust._typing import IntArray
from hazclust.formula.fitted_constants import FittedConstant
from hazclust.formula.syntax import Node
from hazclust.frames.table import DataTable
from hazclust.frames.values import Factor, Value


class Scope(Protocol):
    """See `Evaluator`."""

    table: DataTable
    notes: Notes
    fitting: bool
    patient: IntArray | None
    fitted: dict[str, Any]
    fitted_constants: list[FittedConstant]
    missing_as_false: dict[Node, Value]

    def evaluate(self, node: Node) -> Value: ...

    def remember(self, node: Node, fit: Callable[[], Any]) -> Any: ...

    def reserve_columns(self, count: int) -> None: ...

    def as_factor(self, value: Value) -> Factor: ...

    def marked_if_sorted(self, value: Value) -> Factor: ...
