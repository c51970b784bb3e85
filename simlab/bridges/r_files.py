"""Reads a file of R code, with the files that it sources, and digests what they say."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

from dgp.errors import InputError
from simlab.data.decoding import decode

MAX_BYTES = 5_000_000

_TOKEN = re.compile(
    r"""\b[rR](?P<quote>["'])(?P<dashes>-*)[(\[{].*?[)\]}](?P=dashes)(?P=quote)"""  # a raw string
    r"""|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`|%[^%\n]*%"""
    r"|(?P<gap>(?:\s|\#[^\n]*)+)",
    re.DOTALL,
)
_SOURCE = re.compile(r"""(?<![\w.])source ?\(\s?(?:file ?= ?)?["']([^"'\n]+)["']""")


@dataclass(frozen=True)
class RCode:
    """Each file's name, as the code writes it, and its text. The first is the one to run."""

    files: tuple[tuple[str, str], ...]

    def digest(self) -> str:
        """Comments, blank lines and indentation are left out."""
        texts = (_essence(text) for _, text in self.files)
        return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:16]


def read_r(path: Path, folder: Path) -> RCode:
    """``folder`` is the study's."""
    files, waiting = {}, [(path.name, path)]
    while waiting:
        name, file = waiting.pop()
        if file.stat().st_size > MAX_BYTES:
            raise InputError(f"{file} is over the limit of {MAX_BYTES:,} bytes. Is it R code?")
        files[name] = re.sub(r"\r\n?", "\n", decode(file.read_bytes()))
        for wanted in _SOURCE.findall(_essence(files[name])):
            if wanted not in files and (sourced := place_of_sourced(wanted, path, folder)):
                waiting.append((wanted, sourced))
    return RCode(tuple(files.items()))


def place_of_sourced(name: str, path: Path, folder: Path) -> Path | None:
    """A file in ``source("name")`` is looked for beside ``path``, then in ``folder``."""
    places = (home / Path(name).expanduser() for home in (path.parent, folder, Path.cwd()))
    return next(filter(Path.is_file, places), None)


def _essence(text: str) -> str:
    r"""
    >>> _essence('x <- "a # b"  # why\n\n  y')
    'x <- "a # b"\ny'
    """

    def reduced(token: re.Match[str]) -> str:
        return token[0] if token["gap"] is None else "\n" if "\n" in token["gap"] else " "

    return _TOKEN.sub(reduced, text).strip()
