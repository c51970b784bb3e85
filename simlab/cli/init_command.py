"""``simlab init``."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from dgp.errors import InputError
from simlab.atomic import write_atomically
from simlab.cli.parser import Parser
from simlab.text import printable

TEMPLATES = Path(__file__).with_name("templates")


def main(arguments: Sequence[str]) -> None:
    """Copy the template study into a folder, overwriting nothing."""
    parser = Parser("init")
    parser.add_argument("folder", metavar="FOLDER", type=Path, help="made if it does not exist")
    folder = parser.read(arguments).folder
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder.")
    names = ("study.toml", "model.py")
    for name in names:
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists already. Name another folder.")
    for name in names:
        write_atomically(folder / name, (TEMPLATES / name).read_bytes())
    command = f"simlab run {shlex.quote(str(folder / names[0]))}"
    print(printable(f"Wrote {' and '.join(names)} in {folder}. Run them with:\n\n    {command}"))
