"""``simlab init``."""

import importlib.util
import inspect
import os
import re
import shlex
import string
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path

from dgp.errors import DataWarning, InputError, listing, suggest
from simlab.cli.parser import Parser
from simlab.safety.atomic_writes import write_atomically
from simlab.safety.paths import inside
from simlab.safety.text import printable
from simlab.study.catalog import bundled

TEMPLATES = Path(__file__).with_name("templates")
STUDY, MODEL = "study.toml", "model.py"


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
    given = parser.read(arguments)
    folder = given.folder
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder.")
    texts = {name: (TEMPLATES / name).read_text("utf-8") for name in (STUDY, MODEL)}
    texts = texts if given.source is None else _extended(given.source)
    if given.workflow:
        own = [] if given.source else _studies_in(folder)
        texts = ({} if own else texts) | _workflow(own or [STUDY])
    for name in texts:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} exists already. Name another folder.")
    for name, text in texts.items():
        write_atomically(inside(folder, name), text.encode())
    command = f"simlab run {shlex.quote(str(folder / STUDY))}"
    if given.workflow:
        command = f"cd {shlex.quote(str(folder))} && " * (folder != Path()) + "snakemake"
        if not importlib.util.find_spec("snakemake"):
            command = f"pip install 'snakemake>=9'\n    {command}"
    print(
        printable(
            f"Wrote {listing(folder / name for name in texts)}. Run them with:\n\n    {command}"
        )
    )


def _studies_in(folder: Path) -> list[str]:
    """Other TOML files, such as published figures, have no estimators."""
    found = (path for path in sorted(folder.glob("*.toml")) if path.is_file())
    marked = re.compile(rb"^\s*(\[\[\s*estimators|estimators\s*=)", re.MULTILINE)
    return [path.name for path in found if marked.search(path.read_bytes())]


def _workflow(studies: list[str]) -> dict[str, str]:
    snakefile = string.Template((TEMPLATES / "Snakefile.txt").read_text("utf-8"))
    return {
        "Snakefile": snakefile.substitute(files=repr(studies)),
        "profiles/default/config.yaml": (TEMPLATES / "profile.yaml").read_text("utf-8"),
    }


def _extended(name: str) -> dict[str, str]:
    """A bundled study with one more estimator, which starts as a copy of its first."""
    if name not in bundled():
        raise InputError(f"no bundled study {name!r}. {suggest(name, bundled())}", "--from")
    from simlab.engine.replication import replicator
    from simlab.study.loader import load_study
    from simlab.study.plugins import available

    study, path = load_study(bundled()[name]), bundled()[name]
    with replicator(study.code) as code, warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        sample = code.draw(study.cells[0], 0)
    first = study.estimators[0]
    names = {"columns": sample.data, "truth": sample.truth, "latent": sample.latent}
    lists = {
        key: textwrap.fill(
            ", ".join(map(str, () if found is None else found)) or "(none)",
            92,
            subsequent_indent=" " * 8,
        )
        for key, found in names.items()
    }
    file = first.plugin.name.rpartition(":")[0]
    module = Path(file).stem if file else first.plugin.module.rpartition(".")[2]
    with available([first.plugin]):
        wants_rng = "rng" in inspect.signature(first.plugin.load()).parameters
    model = string.Template((TEMPLATES / "added_model.txt").read_text("utf-8")).substitute(
        lists,
        imports=f"import {module}\n\nimport simlab"
        if file
        else f"import simlab\nfrom simlab.estimators import {module}",
        function=f"{module}.{first.plugin.attribute}",
        rng=", rng" * wants_rng,
        options="        rng=rng,\n" * wants_rng
        + "".join(f"        {key}={value!r},\n" for key, value in first.options.items()),
    )
    entry = f'\n[[estimators]]\nname = "{MODEL}:fit"\nlabel = "mine"\n'
    text = path.read_text("utf-8")
    beside = re.findall(r'"([\w/-]+\.(?:py|csv))[:"]', text)  # its code and published figures
    copies = {name: (path.parent / name).read_text("utf-8") for name in beside}
    return {STUDY: text + entry, MODEL: model} | copies
