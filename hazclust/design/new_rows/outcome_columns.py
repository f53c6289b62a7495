"""The expressions that a fit read as its entry, exit and status."""

from hazclust.design.schema import Schema
from hazclust.formula.specials import OutcomeNodes, split_formula
from hazclust.formula.syntax import column_node, parse


def outcome_nodes(schema: Schema, has_entry: bool) -> OutcomeNodes | None:
    """Return the arguments of the fit's Surv(...), or None if an old file does not tell them."""
    if schema.formula is not None:
        return split_formula(parse(schema.formula))[0]
    if schema.data_options is not None:
        names = [parse(text).value for text in schema.data_options.outcome if text]
    else:  # 0.1.0 kept only the label, which is ambiguous if a name holds a comma
        names = schema.outcome[len("Surv(") : -1].split(", ")
        if len(names) != 2 + has_entry:
            return None
    *entry, exit, status = names
    # An entry time that is also a covariate was set apart from it by brackets.
    covariates = {f"({name})": name for name in schema.encoding.matrix_columns or ()}
    start = column_node(covariates.get(entry[0], entry[0])) if entry else None
    return OutcomeNodes(schema.outcome, start, column_node(exit), column_node(status))


def entry_column(schema: Schema) -> str | None:
    """Name the column of a fit's entry times, if they are a plain column."""
    nodes = outcome_nodes(schema, has_entry=True)
    return nodes.entry.value if nodes and nodes.entry and nodes.entry.kind == "name" else None
