"""How a model read its rows: all that `with_data` needs beside the recipe."""

from dataclasses import dataclass
from typing import Any

from hazclust.design.request import ModelRequest
from hazclust.design.rows.outcome import ZeroTimes
from hazclust.formula.evaluator import Evaluator
from hazclust.formula.syntax import parse

_COLUMN_FIELDS = ("id", "weights", "freq_weights")


@dataclass(frozen=True)
class StoredDataOptions:
    """Plain values, none of them a patient's. A new keyword of the model joins them here."""

    outcome: tuple[str | None, str, str | None]  # the expressions for entry, exit and status
    columns: dict[str, str]  # a field of Request that names a column, such as id -> that column
    subset: str | None  # a condition
    has_listed_subset: bool  # a mask or labels, which mean nothing for other rows
    zero_times: ZeroTimes
    missing: str
    fitted: dict[str, Any]  # as in Encoding, for the outcome and the subset

    @classmethod
    def of(
        cls,
        request: ModelRequest,
        subset: Any,
        zero_times: ZeroTimes,
        missing: str,
        *evaluators: Evaluator,
    ) -> "StoredDataOptions":
        entry, exit, status = request.outcome.entry, request.outcome.exit, request.outcome.status
        condition = str(subset) if isinstance(subset, str) else None
        roots = (entry, exit, status, None if condition is None else parse(condition))
        texts = {node.text for root in roots if root for node in root.walk()}
        columns = {field: getattr(request, field) for field in _COLUMN_FIELDS}
        return cls(
            (entry.text if entry else None, exit.text, status.text if status else None),
            {field: name for field, name in columns.items() if name is not None},
            condition,
            subset is not None and condition is None,
            str(zero_times) if isinstance(zero_times, str) else float(zero_times),
            str(missing),
            {text: v for e in evaluators for text, v in e.fitted.items() if text in texts},
        )


DataOptions = StoredDataOptions
