"""Text that any terminal and any document can hold."""

import re
import sys

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+")
_OWN_SYMBOLS = {"θ": "theta", "×": "x", "∞": "inf"}
_OWN_SYMBOL = re.compile(rf"(?<!\S)[{''.join(_OWN_SYMBOLS)}](?![^\s,.])")


def without_controls(text: str) -> str:
    """Put spaces for the characters that XML and LaTeX forbid. Line breaks stay."""
    return _CONTROLS.sub(" ", text)


def one_line(text: object) -> str:
    """Put spaces for control characters and line breaks."""
    return without_controls(str(text).replace("\n", "\r")).strip()


def printable(text: str) -> str:
    """Spell our own symbols in ASCII, and escape what the output cannot show of the user's text."""
    text = _OWN_SYMBOL.sub(lambda found: _OWN_SYMBOLS[found[0]], without_controls(text))
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
