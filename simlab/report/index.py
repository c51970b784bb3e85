"""One page that leads to several runs' reports."""

from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from simlab.analysis.run import Run
from simlab.report import findings, replication
from simlab.report.writing import PAGE, write_page
from simlab.safety.paths import relative


def write_index(runs: Sequence[Run], path: Path) -> None:
    """Write a page with each run's title, progress and verdicts, and a link to its report."""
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
    """Link by a relative path if there is one, so that the index and the runs can move together."""
    relative_path = relative(page, start)
    return quote(relative_path) if relative_path else page.as_uri()
