"""Tables as Markdown."""

import re

from simlab.report.document import Table
from simlab.safety.text import printable


def escaped(text: str) -> str:
    """One line that Markdown shows as it is."""
    flat = re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", " ".join(printable(text).split()))
    return flat.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown(table: Table) -> str:
    """A pipe table under its title."""
    rule = [":--" if k < table.n_labels else "--:" for k in range(len(table.heading))]
    names = list(table.heading)  # Markdown has one line of headings
    for text, start, stop in (span for line in table.placed_spans()[::-1] for span in line):
        names[start:stop] = [", ".join(filter(None, [text, name])) for name in names[start:stop]]
    heading, *rows = (list(map(escaped, row)) for row in (names, *table.rows))
    for place, text in sorted(table.groups.items(), reverse=True):
        rows.insert(place, [f"*{escaped(text)}*", *[""] * (len(heading) - 1)])
    body = "\n".join(f"| {' | '.join(row)} |" for row in (heading, rule, *rows))
    return "\n\n".join([f"**{escaped(table.title)}**", body, *map(escaped, table.notes)]) + "\n"
