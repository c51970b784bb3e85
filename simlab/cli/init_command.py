"""``simlab init``, which writes a small study for the user to start from."""

import importlib.util
import inspect
import os
import re
import shlex
import string
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dgp.errors import DataWarning, InputError, listing, suggest
from simlab.cli.parser import Parser
from simlab.safety.atomic_writes import write_atomically
from simlab.safety.paths import inside
from simlab.safety.text import printable
from simlab.study.catalog import bundled

if TYPE_CHECKING:
    from simlab.study.model import Study

TEMPLATES = Path(__file__).with_name("templates")
STUDY = "study.toml"
MODEL = "model.py"

# The template of the added estimator indents its lists and its arguments by this much.
_INDENT = " " * 8
# With that indent before it, a list's first line is then 100 characters long at most.
_LIST_WIDTH = 92

# A study has estimators, which other TOML files, such as published figures, do not.
_ESTIMATORS_KEY = re.compile(rb"^\s*(\[\[\s*estimators|estimators\s*=)", re.MULTILINE)
# How a study names the files of its code and its published figures.
_NAMED_FILE = re.compile(r'"([\w/-]+\.(?:py|csv))[:"]')


def main(arguments: Sequence[str]) -> None:
    """Write a study and its code into a folder, overwriting nothing."""
    parser = Parser("init")
    parser.add_argument("folder", metavar="FOLDER", type=Path, help="made if it does not exist")
    parser.add_argument(
        "--from", dest="source", metavar="STUDY", help="copy a bundled study, and add an estimator"
    )
    parser.add_argument(
        "--workflow", action="store_true", help="add a Snakefile, for the studies that are there"
    )
    parsed = parser.read(arguments)
    folder = parsed.folder
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder.")

    texts = _files_to_write(folder, parsed.source, parsed.workflow)
    for name in texts:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} exists already. Name another folder.")
    for name, text in texts.items():
        write_atomically(inside(folder, name), text.encode())

    written = listing(folder / name for name in texts)
    command = _command_to_run(folder, parsed.workflow)
    print(printable(f"Wrote {written}. Run them with:\n\n    {command}"))


def _files_to_write(folder: Path, source: str | None, with_workflow: bool) -> dict[str, str]:
    """The text of each file, by its name. ``source`` names a bundled study to start from."""
    if source is None:
        study_files = {STUDY: _template(STUDY), MODEL: _template(MODEL)}
    else:
        study_files = _extended_study(source)
    if not with_workflow:
        return study_files

    existing_studies = [] if source else _studies_in(folder)
    if existing_studies:
        return _workflow_files(existing_studies)
    return study_files | _workflow_files([STUDY])


def _command_to_run(folder: Path, with_workflow: bool) -> str:
    if not with_workflow:
        return f"simlab run {shlex.quote(str(folder / STUDY))}"

    command = "snakemake"
    if folder != Path():
        command = f"cd {shlex.quote(str(folder))} && {command}"
    if not importlib.util.find_spec("snakemake"):
        command = f"pip install 'snakemake>=9'\n    {command}"
    return command


def _template(name: str) -> str:
    return (TEMPLATES / name).read_text("utf-8")


def _studies_in(folder: Path) -> list[str]:
    """The names of the study files in a folder."""
    files = [path for path in sorted(folder.glob("*.toml")) if path.is_file()]
    return [path.name for path in files if _ESTIMATORS_KEY.search(path.read_bytes())]


def _workflow_files(studies: list[str]) -> dict[str, str]:
    snakefile = string.Template(_template("Snakefile.txt"))
    return {
        "Snakefile": snakefile.substitute(files=repr(studies)),
        "profiles/default/config.yaml": _template("profile.yaml"),
    }


def _extended_study(name: str) -> dict[str, str]:
    """The files of a bundled study with one more estimator, which starts as a copy of its first."""
    if name not in bundled():
        raise InputError(f"no bundled study {name!r}. {suggest(name, bundled())}", "--from")
    from simlab.study.loader import load_study

    path = bundled()[name]
    model = _added_estimator(load_study(path))
    text = path.read_text("utf-8")
    entry = f'\n[[estimators]]\nname = "{MODEL}:fit"\nlabel = "mine"\n'

    copies = {file: (path.parent / file).read_text("utf-8") for file in _NAMED_FILE.findall(text)}
    return {STUDY: text + entry, MODEL: model} | copies


def _added_estimator(study: "Study") -> str:
    """The code of an estimator that calls the study's first, and says what a sample holds."""
    from simlab.engine.replication import replicator
    from simlab.study.plugins import available

    with replicator(study.code) as code, warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        sample = code.draw(study.cells[0], 0)

    estimator = study.estimators[0]
    plugin = estimator.plugin
    file = plugin.name.rpartition(":")[0]
    if file:
        module = Path(file).stem
        imports = f"import {module}\n\nimport simlab"
    else:
        module = plugin.module.rpartition(".")[2]
        imports = f"import simlab\nfrom simlab.estimators import {module}"

    with available([plugin]):
        takes_rng = "rng" in inspect.signature(plugin.load()).parameters
    call_arguments = [f"{key}={value!r}" for key, value in estimator.options.items()]
    if takes_rng:
        call_arguments.insert(0, "rng=rng")

    return string.Template(_template("added_model.txt")).substitute(
        columns=_wrapped_names(sample.data),
        truth=_wrapped_names(sample.truth),
        latent=_wrapped_names(sample.latent),
        imports=imports,
        function=f"{module}.{plugin.attribute}",
        rng=", rng" if takes_rng else "",
        options="".join(f"{_INDENT}{argument},\n" for argument in call_arguments),
    )


def _wrapped_names(names: Iterable[object] | None) -> str:
    """A frame's columns or a dict's keys, as a list for the template."""
    text = "" if names is None else ", ".join(map(str, names))
    return textwrap.fill(text or "(none)", _LIST_WIDTH, subsequent_indent=_INDENT)
