"""How the records of summaries and tables are saved. See _storage/layouts.py for the rules."""

from hazclust._storage.records import Layout
from hazclust.report.facts import Facts
from hazclust.report.render import Report, Section
from hazclust.report.tables.grid import Grid, Line

_LINE = Layout(Line)
REPORT = Layout(Report, tables=Layout(Section).each_at("tables"))
GRID = Layout(Grid, unsaved=["stub"], body=_LINE.each_at("body"), foot=_LINE.each_at("foot"))
FACTS = Layout(Facts)
