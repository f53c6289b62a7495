"""The tables in full: methods.py and truths.py, joined with every methods_<topic>.py.

Such a file has a dict METHODS. It may also have TRUTHS, and REFUSALS for what it `needs`.
"""

from importlib import import_module
from pathlib import Path

from tests.crossings import methods, refusals, truths

TOPICS = [
    import_module(f"tests.crossings.{path.stem}")
    for path in sorted(Path(__file__).parent.glob("methods_*.py"))
]


def joined(first, name):
    table = dict(getattr(first, name))
    for topic in TOPICS:
        rows = getattr(topic, name, {})
        assert not set(rows) & set(table), f"{topic.__name__} repeats {set(rows) & set(table)}."
        table |= rows
    return table


METHODS = joined(methods, "METHODS")
TRUTHS = joined(truths, "TRUTHS")
REFUSALS = joined(refusals, "REFUSALS")
