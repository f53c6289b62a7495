"""Calls that R users write and hazclust does not offer, each with the call to use instead."""

from hazclust._messages import shorten
from hazclust.exceptions import FormulaError
from hazclust.formula.grouping import TWO_LEVELS, is_grouping
from hazclust.formula.syntax import Node

_EQUAL_GROUPS = "cut({x}, quantile({x}, seq(0, 1, length.out={n})), include.lowest=TRUE)"
_MISSING_AS_LEVEL = 'For missing values as a level, write ifelse(is.na({x}), "unknown", {x}).'
# {x} is the call's first argument.
_INSTEAD = {
    "tt": (
        "For an effect that changes with time, write tvc({x}, cuts=c(...)) for a hazard ratio in "
        'each period, or tvc({x}, "log") for a trend in log time, in place of {x} and tt({x}).'
    ),
    "ridge": "Coefficients take no ridge penalty; join the covariates with +.",
    "nsk": "The same curves come from ns() with the same knots, or from rcs({x}, 4).",
    "bSpline": "Write bs({x}, df=5), or give bs() the same knots.",
    "fp": "Write the powers out, as in log({x}) + I({x}^2), or use rcs({x}, 4).",
    "scored": "Write factor({x}), which fits the same model.",
    "cut2 ntile qcut xtile quantcut": f"For groups of about equal size, write {_EQUAL_GROUPS}.",
    "findInterval": "Write cut({x}, c(-Inf, ..., Inf), right=FALSE), with your breaks.",
    "cbind matrx": "Join the columns with +.",
    "rowSums rowMeans": "Write the sum out, as in I(a + b), or compute it as a column first.",
    "case_when": 'Nest ifelse(), as in ifelse(age < 50, "a", ifelse(age < 70, "b", "c")).',
    "fct_relevel": 'Write relevel({x}, ref="a"), or factor({x}, levels=c(...)).',
    "fct_rev reorder fct_infreq": "List the order: factor({x}, levels=c(...)).",
    "levels unique sort": "List the values with c(...), or give them in context=.",
    "addNA fct_explicit_na": _MISSING_AS_LEVEL,
    "coalesce replace_na": "Write ifelse(is.na({x}), value, {x}).",
    "between": "Write I({x} >= low & {x} <= high).",
    "ymd dmy mdy strptime as.POSIXct": 'Give the order in a format: as.Date({x}, "%d/%m/%Y").',
    "format": "For parts of a date, write year({x}) or month({x}).",
    "paste paste0": "To join columns into one factor, write interaction(a, b).",
    "rep": "If every row is an event write Surv(time), and if all enter at 0, Surv(time, status).",
    "ave": 'Compute it as a column first, with data.groupby(...)[...].transform("mean").',
    "xor": "Write I((a) != (b)).",
    "isTRUE": "Write I({x}).",
    "signif": "Write round({x}, digits), with the number of decimals.",
    "grepl startsWith substr": "List the labels, as in I(x %in% c(...)), or compute a column.",
    "subcluster": TWO_LEVELS,
    "terminal": "There is no joint model of recurrent and terminal events; fit each alone.",
}
_ADVICE = {name: advice for names, advice in _INSTEAD.items() for name in names.split()}
_PENALISED = ("pspline", "s", "te", "ps")
_NATURAL = ("nsx", "naturalSpline", "cr", "cc")


def refuse_if_not_offered(call: Node) -> None:
    """Raise an error that says what to write, if the call is known and not offered."""
    text, function = shorten(call.text), call.value
    if function == "Surv":
        raise FormulaError(f"{text} belongs on the left of ~, once.")
    if function == "offset" or is_grouping(call):
        raise FormulaError(f"{text} must be a term of its own, joined by +.")
    if function == "tvc":
        raise FormulaError(
            f"{text} must be a covariate term, or part of an interaction. Put other functions "
            "inside it, as in tvc(log(x), cuts=30). Strata and offsets cannot have it."
        )
    x = shorten(call.children[0].text) if call.children else "x"
    if function in _ADVICE:
        count = _argument(call, "g") or _argument(call, "n", 1)
        n = float(count.value) if count and count.kind == "number" else 4
        advice = _ADVICE[function].format(x=x, n=f"{n + 1:g}")
    elif function in _PENALISED:
        df = _argument(call, "df", 1)
        # pspline's df may be a fraction, or 0 for a choice by AIC.
        size = float(df.value) if df and df.kind == "number" else 0
        columns = round(size) if 1 <= size <= 100 else 4
        advice = f"The nearest spline without a penalty is ns({x}, df={columns})."
    elif function in _NATURAL:
        advice = f"The nearest is the natural spline {_natural_spline(call, x)}."
    elif function == "factor" and "exclude" in call.tags:
        advice = f"List the levels to keep with levels=. {_MISSING_AS_LEVEL.format(x=x)}"
    elif function in ("min", "max") and call.tags.count("") > 1:
        advice = f"For the value in each row, write p{text}."
    elif function == "rcs" and (knots := _argument(call, "nk") or _argument(call, "knots")):
        advice = (
            f"rms ignores that name and takes 5 knots, as rcs({x}, 5) does. For what it says, "
            f"write rcs({x}, {shorten(knots.text)})."
        )
    else:
        return
    raise FormulaError(f"{text} is not supported. {advice}")


def _argument(call: Node, name: str, position: int | None = None) -> Node | None:
    if name in call.tags:
        return call.children[call.tags.index(name)]
    if position is not None and call.tags[position : position + 1] == ("",):
        return call.children[position]
    return None


def _natural_spline(call: Node, x: str) -> str:
    places = {"df": 1, "knots": 2, "Boundary.knots": None}
    given = ((name, _argument(call, name, place)) for name, place in places.items())
    options = [f"{name}={shorten(node.text)}" for name, node in given if node]
    return f"ns({', '.join([x, *options])})"
