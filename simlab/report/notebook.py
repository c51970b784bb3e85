"""What a run shows in a notebook: its answer, a figure and its first tables."""

import base64
from dataclasses import replace

from simlab.analysis.run import Run
from simlab.plots.choosing import charts_for
from simlab.report.run_report import opening_of
from simlab.report.writing import filled_in, picture

MAX_TABLES, MAX_ROWS = 3, 40


def as_html(run: Run) -> str:
    """A fragment with no scripts or styles, which would reach the rest of the notebook."""
    document = opening_of(run)
    tables = document.tables[:MAX_TABLES]
    for position, table in enumerate(tables):
        if len(table.rows) > MAX_ROWS:
            note = f"These are the first {MAX_ROWS} rows. simlab.write_report(run) shows more."
            tables[position] = replace(
                table, rows=table.rows[:MAX_ROWS], notes=[*table.notes, note]
            )
    chart = next(charts_for(run), None)
    images = (
        {chart.name: base64.b64encode(picture(chart.figure, "png", 90)).decode()} if chart else {}
    )
    return filled_in("notebook.html", document=document, tables=tables, chart=chart, images=images)
