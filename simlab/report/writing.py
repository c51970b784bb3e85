"""Writes a document as one web page, and its tables and figures as files of their own."""

import base64
import io
import re
import warnings
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from simlab.data.writers import as_csv, excel
from simlab.report import latex
from simlab.report.document import MAX_ROWS_SHOWN, Document
from simlab.report.markdown import markdown
from simlab.safety.atomic_writes import write_atomically
from simlab.safety.paths import inside, subfolder
from simlab.safety.text import printable

PAGE = "report.html"
# The folder beside the page, which has each table and figure as a file.
FILES = "report"
WORKBOOK = "tables.xlsx"
# Lists what the last report wrote, so that the next removes only that.
WRITTEN = ".written"

# Matplotlib's default is Type 3 fonts, which many publishers refuse.
_TRUETYPE_FONTS = 42


def write_document(document: Document, folder: Path) -> Path:
    """Write ``report.html`` and the folder ``report`` beside it, and return the page's path."""
    for part in ("tables", "figures"):  # an unsafe folder is refused before anything is written
        subfolder(folder, f"{FILES}/{part}")

    contents = table_files(document)
    sheets = {table.name: table.numbers.head(MAX_ROWS_SHOWN) for table in document.tables}
    contents[WORKBOOK] = excel(sheets)

    images = {}
    for chart in document.charts:
        png = picture(chart.figure, "png")
        contents[f"figures/{chart.name}.png"] = png
        chart.figure.set_layout_engine("none")  # it is laid out already
        contents[f"figures/{chart.name}.pdf"] = picture(chart.figure, "pdf")
        images[chart.name] = base64.b64encode(png).decode()

    for name, content in contents.items():
        write_atomically(inside(folder, f"{FILES}/{name}"), content)
    _remove_outdated(folder, set(contents))
    write_page("report.html", inside(folder, PAGE), document=document, images=images)
    return folder / PAGE


def table_files(document: Document) -> dict[str, bytes]:
    """Return each table as CSV, Markdown and LaTeX, by its path in the folder ``report``."""
    contents = {"tables.tex": latex.document([table.name for table in document.tables]).encode()}
    for table in document.tables:
        contents[f"tables/{table.name}.csv"] = as_csv(table.numbers)
        contents[f"tables/{table.name}.md"] = markdown(table).encode()
        contents[f"tables/{table.name}.tex"] = latex.table(table).encode()
    return contents


def write_page(template: str, path: Path, **values: Any) -> None:
    """Fill in a template with these values, and write it to ``path``."""
    write_atomically(path, filled_in(template, **values).encode(errors="replace"))


def filled_in(template: str, **values: Any) -> str:
    """Return a template's HTML, filled in with these values. Every value is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("simlab.report"),
        autoescape=True,
        finalize=lambda value: value if hasattr(value, "__html__") else printable(value),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(values)


def picture(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    """Return a figure as a "png" or a "pdf", with no date, and fonts that publishers accept."""
    buffer = io.BytesIO()
    metadata = {"CreationDate": None} if kind == "pdf" else {"Software": None}
    with matplotlib.rc_context({"pdf.fonttype": _TRUETYPE_FONTS}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables have the full text
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=metadata)
    return buffer.getvalue()


def _remove_outdated(folder: Path, current: set[str]) -> None:
    """Delete the files that only the last report wrote, and record the ``current`` ones."""
    record = inside(folder, f"{FILES}/{WRITTEN}")
    previous = record.read_text(errors="replace").split() if record.is_file() else []
    for name in previous:
        # The record may have come with someone else's run, so its names are not trusted.
        is_report_file = re.fullmatch(r"(tables|figures)/[a-z\d-]+\.[a-z]+", name)
        if is_report_file and name not in current:
            inside(folder, f"{FILES}/{name}").unlink(missing_ok=True)
    write_atomically(record, "\n".join(sorted(current)).encode())
