"""Tables as Markdown."""

import re

from simlab.report.document import Table
from simlab.safety.text import printable


def escaped(text: str) -> str:
    """Return the text on one line, in a form that Markdown shows as it is."""
    one_line = " ".join(printable(text).split())
    without_markup = re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", one_line)
    return without_markup.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown(table: Table) -> str:
    """Write a pipe table, with its title above and its notes below."""
    n_columns = len(table.heading)
    heading = [escaped(text) for text in _merged_heading(table)]
    alignments = [":--" if column < table.n_labels else "--:" for column in range(n_columns)]

    rows = [list(map(escaped, row)) for row in table.rows]
    # The last group goes in first, so that the positions of the others stay valid.
    for position, group in sorted(table.groups.items(), reverse=True):
        blanks = [""] * (n_columns - 1)
        rows.insert(position, [f"*{escaped(group)}*", *blanks])

    body = "\n".join(f"| {' | '.join(row)} |" for row in (heading, alignments, *rows))
    return "\n\n".join([f"**{escaped(table.title)}**", body, *map(escaped, table.notes)]) + "\n"


def _merged_heading(table: Table) -> list[str]:
    """Put the spans before each column's name, since Markdown has only one line of headings."""
    names = list(table.heading)
    for spans in reversed(table.placed_spans()):
        for text, start, stop in spans:
            for column in range(start, stop):
                names[column] = ", ".join(filter(None, [text, names[column]]))
    return names
