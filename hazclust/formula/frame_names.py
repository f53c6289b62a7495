"""The check on names such as d$age: a formula reads one data frame, so d must be the data."""

from collections.abc import Iterable, Mapping
from typing import Any

from hazclust._messages import Notes, listing
from hazclust.exceptions import FormulaError
from hazclust.formula.syntax import Node


def check_frame_names(
    expressions: Iterable[Node], data: Any, context: Mapping[str, Any], notes: Notes
) -> None:
    """Refuse columns of two frames, and say how a frame among bare names was read."""
    names = [node for tree in expressions for node in tree.walk() if node.kind == "name"]
    framed = [node for node in names if node.frame]
    frames = list(dict.fromkeys(node.frame for node in framed))
    if not frames:
        return
    if len(frames) > 1:
        raise FormulaError(
            f"The formula names the frames {listing(frames)}, but reads only data. Join their "
            "columns into one frame, and name each column alone."
        )
    if context.get(frames[0], data) is not data:
        raise FormulaError(
            f"{framed[0].text} would be read from data, not from context=. Give each constant a "
            "name of its own there, and put columns in the data."
        )
    bare = {node.value for node in names if not node.frame and not node.text.startswith("`")}
    if twice := [node for node in framed if node.value in bare]:
        notes.warn(
            f"{twice[0].text} and {twice[0].value} were read as the same column of the data.",
            f"If {frames[0]} is another frame, add its column to the data under another name.",
        )
    else:
        notes.note(f"{frames[0]} in {framed[0].text} was read as the data.")
