"""Any text as LaTeX that compiles with no package."""

import re
import unicodedata

from hazclust._messages import listing
from hazclust.exceptions import HazClustWarning, _warn
from hazclust.frames.printing import without_controls

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega"
)
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_SYMBOLS = {
    **{chr(ord("α") + i): name for i, name in enumerate(_GREEK.split()) if name != "-"},
    **dict(zip("ΓΔΘΛΞΠΣΥΦΨΩ", _CAPITALS.split(), strict=True)),
    **{"≥": "geq", "≤": "leq", "≠": "neq", "×": "times", "±": "pm", "∞": "infty", "≈": "approx"},
}
# LaTeX knows these, but only in the font encoding T1, which is not its default.
_T1 = (
    "DH dh TH th DJ dj NG ng guillemotleft guillemotright quotesinglbase quotedblbase "
    "guilsinglleft guilsinglright"
)
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
    "−": r"\ensuremath{-}",
    **{symbol: rf"\ensuremath{{\{name}}}" for symbol, name in _SYMBOLS.items()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    **{chr(ord("₀") + digit): rf"\ensuremath{{_{digit}}}" for digit in range(10)},
    **{c: rf"\ensuremath{{^{s}}}" for c, s in zip("⁰⁴⁵⁶⁷⁸⁹⁺⁻", "0456789+-", strict=True)},
    **{
        c: rf"\UseTextSymbol{{T1}}{{\{name}}}"
        for c, name in zip("ÐðÞþĐđŊŋ«»‚„‹›", _T1.split(), strict=True)
    },
    **{
        c: rf"\UseTextAccent{{T1}}{{\k}}{{{letter}}}"
        for c, letter in zip("ĄąĘęĮįŲųǪǫ", "AaEeIiUuOo", strict=True)
    },
}
_LATEX |= {
    accented: rf"\ensuremath{{\acute{{{_LATEX[plain]}}}}}"
    for accented, plain in zip("άέήίόύώ", "αεηιουω", strict=True)
}
_NATIVE = re.compile(r"(?![ĦħĸĿŀŉŦŧ])[ -žȘ-ț‐-―‘’“”†‡•…‰€™←-↓]")  # pdfLaTeX sets these as they are
# XeLaTeX and LuaLaTeX get the character. So does pdfLaTeX, if a package has set it up.
_MACRO = (
    r"\def\hazclustchar#1#2{\ifdefined\Umathchar#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else{[U+#2]}\fi\fi}"
)


def latex_text(text: str) -> str:
    """Escape text for LaTeX. The whole must then pass through `latex_group`."""
    text = unicodedata.normalize("NFC", re.sub(r"\s+", " ", without_controls(text)))
    return "".join(
        _LATEX.get(c) or (c if _NATIVE.match(c) else rf"\hazclustchar{{{c}}}{{{ord(c):04X}}}")
        for c in text
    )


def latex_group(body: str) -> str:
    """Make a piece to input, and warn of characters for which pdfLaTeX has no font."""
    if foreign := dict.fromkeys(re.findall(r"\\hazclustchar\{(.)\}", body)):
        _warn(
            f"pdfLaTeX has no letters for {listing(foreign)}, and will print their codes, as in "
            f"[U+{ord(next(iter(foreign))):04X}]. Compile with XeLaTeX or LuaLaTeX and a font that "
            "has them, or use labels in Latin letters.",
            HazClustWarning,
        )
    return f"\\begingroup{_MACRO * bool(foreign)}{body}\\endgroup\n"
