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
from simlab.reproducing.inputs import relative_path
from simlab.reproducing.packing import Record
from simlab.reproducing.zips import CHECKSUMS, RESULTS, STUDY
from simlab.study.identity import show

README = "README.md"
REQUIREMENTS = "requirements.txt"

# A run records these versions too, but pip cannot install them.
_NOT_PACKAGES = ("simlab", "python", "system", "machine", "R")
# A line of another form is left out, since pip would refuse it or take it for an instruction.
_PLAIN_PIN = re.compile(r"\w[\w.-]*==[\w.+!-]+")

_HOW_TO_CHECK = f"""\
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
    """Write the README and the list of versions into an archive's folder.

    ``run`` is the archive's copy of the run, and ``document`` its report.
    """
    manifest = run._manifest
    blocks = [f"# {escaped(manifest.title)}\n"]
    blocks += [f"{escaped(paragraph)}\n" for paragraph in document.answer]
    blocks.append(f"{document.subtitle}\n")
    blocks.append(_HOW_TO_CHECK.format(version=record.simlab))
    if record.study:
        blocks.append(_how_to_run(run, Path(record.study)))
    else:
        blocks.append(
            "The estimates were imported from other software, so there is no code here.\n"
        )

    blocks += ["## The tables\n", _list_of_tables(run, document)]
    blocks += ["## The files\n", _list_of_files(folder)]
    if manifest.environments:
        lines = [f"- {escaped(show(entry.versions))}\n" for entry in manifest.environments]
        blocks += ["## The versions that computed the fits\n", "".join(lines)]

    (folder / README).write_text("\n".join(blocks), "utf-8", newline="\n")
    (folder / REQUIREMENTS).write_text(_requirements(run), "utf-8", newline="\n")


def _how_to_run(run: Run, study_file: Path) -> str:
    """The section with the commands that run the study again."""
    manifest = run._manifest
    seed = manifest.recipe_of(manifest.cells[0])["seed"]
    out = relative_path(Path("again"), study_file.parent)
    words = [f"./{study_file.name}", "--seed", seed, "--reps", manifest.replications, "--out", out]
    change_folder = f"cd {shlex.quote(study_file.parent.as_posix())}"
    run_study = f"simlab run {shlex.join(map(str, words))}"

    minutes = math.ceil((run.fits["seconds"] * run.fits["n_fits"]).sum() / 60)
    return (
        "## To run the study again\n\n"
        f"The fits took about {plural(minutes, 'minute')} of one core's time. This puts new "
        f"results in the folder `again`:\n\n```sh\n{change_folder}\n{run_study}\n```\n"
    )


def _list_of_tables(run: Run, document: Document) -> str:
    """Each table of the report, with its file and the command that makes it.

    A table that has a name in the study has a command of its own.
    """
    # The report numbers the study's tables, and one layout may give several.
    layout_names = []
    for layout in run._manifest.analysis.tables:
        layout_names += [layout.name for _ in laid_out(run, layout)]
    name_in_study = {f"table-{number}": name for number, name in enumerate(layout_names, 1)}

    rows = []
    for table in document.tables:
        name = name_in_study.get(table.name)
        if name:
            command = f"simlab table {RESULTS} --name={shlex.quote(name)} --format latex"
        else:
            command = f"simlab report {RESULTS}"
        rows.append([table.title, f"{RESULTS}/{FILES}/tables/{table.name}.tex", command])

    frame = pd.DataFrame(rows, columns=["table", "file", "command"])
    lead = "Each is also there as CSV and Markdown. Run the commands in this folder.\n\n"
    return lead + markdown(text_table("tables", "Tables and their commands", frame))


def _list_of_files(folder: Path) -> str:
    study_files = sorted(path for path in (folder / STUDY).rglob("*") if path.is_file())
    lines = [f"- {escaped(relative_path(path, folder))}\n" for path in study_files]
    return "".join(lines) + (
        f"- {RESULTS}/report.html, the report\n"
        f"- {RESULTS}/summary.csv and the other CSV files, with every measure at full precision\n"
        f"- {RESULTS}/shards and {RESULTS}/manifest.json, with every fit; in Python, "
        f'`simlab.load("{RESULTS}").estimates` reads them\n'
    )


def _requirements(run: Run) -> str:
    """The text that pins each Python package to the version that the run used last."""
    versions: dict[str, str] = {}
    for environment in run._manifest.environments:
        versions |= environment.versions

    pins = [f"{name}=={version}" for name, version in versions.items() if name not in _NOT_PACKAGES]
    return "".join(f"{pin}\n" for pin in sorted(pins) if _PLAIN_PIN.fullmatch(pin))
