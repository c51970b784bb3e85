"""What a run shows in a notebook: its answer, a figure and its first tables."""

import base64
from dataclasses import replace

from simlab.analysis.run import Run
from simlab.plots.choosing import charts_for
from simlab.report.document import Table
from simlab.report.run_report import opening_of
from simlab.report.writing import filled_in, picture

# These keep a cell's output short, and the notebook's file small. The report has the rest.
MAX_TABLES = 3
MAX_ROWS = 40
DOTS_PER_INCH = 90


def as_html(run: Run) -> str:
    """Write HTML with no scripts or styles, which would reach the rest of the notebook."""
    document = opening_of(run)
    tables = [_shortened(table) for table in document.tables[:MAX_TABLES]]

    chart = next(charts_for(run), None)
    images = {}
    if chart:
        png = picture(chart.figure, "png", DOTS_PER_INCH)
        images[chart.name] = base64.b64encode(png).decode()
    return filled_in("notebook.html", document=document, tables=tables, chart=chart, images=images)


def _shortened(table: Table) -> Table:
    if len(table.rows) <= MAX_ROWS:
        return table
    note = f"These are the first {MAX_ROWS} rows. simlab.write_report(run) shows more."
    return replace(table, rows=table.rows[:MAX_ROWS], notes=[*table.notes, note])
