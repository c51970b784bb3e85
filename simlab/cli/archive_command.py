"""``simlab archive``, which packs a run, with its code and data, in one zip file."""

import shlex
import zipfile
from collections.abc import Sequence

from dgp.errors import listing
from simlab.cli.parser import Parser
from simlab.safety.text import printable

# Enough to name all of a study's files as a rule, so that the user sees what is being shared.
MAX_FILES_NAMED = 30


def main(arguments: Sequence[str]) -> None:
    """Write the archive, and say which of the user's files are in it."""
    parser = Parser("archive", epilog="To learn which files the code reads, this runs some of it.")
    parser.add_argument("folder", metavar="DIR", help="a finished run's folder")
    parser.add_argument("--out", metavar="FILE.zip", required=True, help="the file to write")
    parser.add_argument("--study", metavar="STUDY", help="the study file, if it has moved")
    parser.add_argument(
        "--include", action="append", default=[], metavar="PATH", help="add a file or a folder"
    )
    parsed = parser.read(arguments)

    from simlab.api.archiving import archive
    from simlab.reproducing.zips import STUDY, checksum

    path = archive(parsed.folder, parsed.out, study=parsed.study, include=parsed.include)
    with zipfile.ZipFile(path) as written:
        names = [name for name in written.namelist() if name.startswith(f"{STUDY}/")]

    lines = [f"Wrote {path}, with the results and a README."]
    if names:
        lines.append(f"Of your own files it holds {listing(names, MAX_FILES_NAMED)}.")
    lines.append(f"Its SHA-256 is {checksum(path)}.")
    lines.append(f"To check it: simlab verify {shlex.quote(str(path))}")
    print(printable("\n".join(lines)))
