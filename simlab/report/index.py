"""One page that leads to several runs' reports."""

from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from simlab.analysis.run import Run
from simlab.report import findings, replication
from simlab.report.writing import PAGE, write_page
from simlab.safety.paths import relative


def write_index(runs: Sequence[Run], path: Path) -> None:
    """Link each run's report by its path from the index, so that they can move together."""
    studies = [
        {
            "name": run.folder.name,
            "link": _link(run.folder / PAGE, path.absolute().parent),
            "title": run._manifest.title,
            "progress": findings.progress(run),
            "verdicts": replication.totals(run.verdicts),
        }
        for run in runs
    ]
    write_page("index.html", path, studies=studies)


def _link(page: Path, start: Path) -> str:
    return quote(way) if (way := relative(page, start)) else page.as_uri()
