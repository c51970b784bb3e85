"""An archive's README, and its list of package versions."""

import math
import re
import shlex
from pathlib import Path

import pandas as pd

from simlab.analysis.run import Run
from simlab.report.custom_tables import laid_out
from simlab.report.document import Document, text_table
from simlab.report.findings import plural
from simlab.report.markdown import escaped, markdown
from simlab.report.writing import FILES
from simlab.reproducing.inputs import way_to
from simlab.reproducing.packing import Record
from simlab.reproducing.zips import CHECKSUMS, RESULTS, STUDY
from simlab.study.identity import show

README, REQUIREMENTS = "README.md", "requirements.txt"

_NOT_PACKAGES = ("simlab", "python", "system", "machine", "R")

_CHECKING = f"""\
## To check it

Install simlab {{version}}, and run this on the zip file or on this folder:

```sh
simlab verify FILE.zip
```

That checks every file against `{CHECKSUMS}`, rebuilds the tables from the stored estimates, and
computes a random sample of the fits again. Add `--all` to compute every fit again. It runs the code
in this archive, so use it only if you trust that code. For the same package versions, first run
`pip install -r {REQUIREMENTS}`.
"""


def write_readme(folder: Path, run: Run, document: Document, record: Record) -> None:
    """``run`` is the archive's copy, and ``document`` its report."""
    manifest = run._manifest
    parts = [f"# {escaped(manifest.title)}\n", *(f"{escaped(text)}\n" for text in document.answer)]
    parts += [f"{document.subtitle}\n", _CHECKING.format(version=record.simlab)]
    if record.study:
        parts.append(_running(run, Path(record.study)))
    else:
        parts.append("The estimates were imported from other software, so there is no code here.\n")
    parts += ["## The tables\n", _tables(run, document)]
    parts += ["## The files\n", _files(folder)]
    if manifest.environments:
        versions = (f"- {escaped(show(e.versions))}\n" for e in manifest.environments)
        parts += ["## The versions that computed the fits\n", "".join(versions)]
    (folder / README).write_text("\n".join(parts), "utf-8", newline="\n")
    (folder / REQUIREMENTS).write_text(_requirements(run), "utf-8", newline="\n")


def _running(run: Run, study_file: Path) -> str:
    manifest = run._manifest
    seed, out = (
        manifest.recipe_of(manifest.cells[0])["seed"],
        way_to(Path("again"), study_file.parent),
    )
    words = [f"./{study_file.name}", "--seed", seed, "--reps", manifest.replications, "--out", out]
    commands = (
        f"cd {shlex.quote(study_file.parent.as_posix())}\nsimlab run {shlex.join(map(str, words))}"
    )
    minutes = math.ceil((run.fits["seconds"] * run.fits["n_fits"]).sum() / 60)
    return (
        "## To run the study again\n\n"
        f"The fits took about {plural(minutes, 'minute')} of one core's time. This puts new "
        f"results in the folder `again`:\n\n```sh\n{commands}\n```\n"
    )


def _tables(run: Run, document: Document) -> str:
    """A table of the study that has a name has a command of its own."""
    layouts = [layout for layout in run._manifest.analysis.tables for _ in laid_out(run, layout)]
    names = {f"table-{number}": layout.name for number, layout in enumerate(layouts, 1)}
    rows = []
    for table in document.tables:
        command = f"simlab report {RESULTS}"
        if name := names.get(table.name):
            command = f"simlab table {RESULTS} --name={shlex.quote(name)} --format latex"
        rows.append([table.title, f"{RESULTS}/{FILES}/tables/{table.name}.tex", command])
    frame = pd.DataFrame(rows, columns=["table", "file", "command"])
    lead = "Each is also there as CSV and Markdown. Run the commands in this folder.\n\n"
    return lead + markdown(text_table("tables", "Tables and their commands", frame))


def _files(folder: Path) -> str:
    of_study = sorted(path for path in (folder / STUDY).rglob("*") if path.is_file())
    lines = [f"- {escaped(way_to(path, folder))}\n" for path in of_study]
    return "".join(lines) + (
        f"- {RESULTS}/report.html, the report\n"
        f"- {RESULTS}/summary.csv and the other CSV files, with every measure at full precision\n"
        f"- {RESULTS}/shards and {RESULTS}/manifest.json, with every fit; in Python, "
        f'`simlab.load("{RESULTS}").estimates` reads them\n'
    )


def _requirements(run: Run) -> str:
    """The latest version of each package of Python's."""
    versions: dict[str, str] = {}
    for environment in run._manifest.environments:
        versions |= environment.versions
    pins = (f"{name}=={version}" for name, version in versions.items() if name not in _NOT_PACKAGES)
    return "".join(f"{pin}\n" for pin in sorted(pins) if re.fullmatch(r"\w[\w.-]*==[\w.+!-]+", pin))
