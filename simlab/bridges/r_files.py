"""Reads a file of R code, with the files that it sources, and digests what they say."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

from dgp.errors import InputError
from simlab.data.decoding import decode

# A larger file is probably data that were named by mistake.
MAX_BYTES = 5_000_000

# A gap is a run of spaces and comments. The other tokens are matched so that no gap is found inside
# them: a raw string, a string, a name in backticks, and an operator such as %in%.
_TOKEN = re.compile(
    r"""\b[rR](?P<quote>["'])(?P<dashes>-*)[(\[{].*?[)\]}](?P=dashes)(?P=quote)"""
    r"""|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`|%[^%\n]*%"""
    r"|(?P<gap>(?:\s|\#[^\n]*)+)",
    re.DOTALL,
)
# Its group is the name in source("name") or source(file = "name").
_SOURCE_CALL = re.compile(r"""(?<![\w.])source ?\(\s?(?:file ?= ?)?["']([^"'\n]+)["']""")


@dataclass(frozen=True)
class RCode:
    """Some R files, of which the first is the one to run and the others are sourced."""

    files: tuple[tuple[str, str], ...]  # each one's name, as the code writes it, and its text

    def digest(self) -> str:
        """A digest of the code, in which comments, blank lines and indentation do not count."""
        texts = (_without_comments_or_layout(text) for _, text in self.files)
        return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:16]


def read_r(path: Path, folder: Path) -> RCode:
    """Read an R file, and each file that it sources by name. ``folder`` is the study's."""
    texts = {}
    waiting = [(path.name, path)]
    while waiting:
        name, file = waiting.pop()
        if file.stat().st_size > MAX_BYTES:
            raise InputError(f"{file} is over the limit of {MAX_BYTES:,} bytes. Is it R code?")
        texts[name] = re.sub(r"\r\n?", "\n", decode(file.read_bytes()))

        for sourced_name in _SOURCE_CALL.findall(_without_comments_or_layout(texts[name])):
            if sourced_name in texts:
                continue
            if sourced_file := place_of_sourced(sourced_name, path, folder):
                waiting.append((sourced_name, sourced_file))
    return RCode(tuple(texts.items()))


def place_of_sourced(name: str, path: Path, folder: Path) -> Path | None:
    """Find a sourced file beside ``path``, in ``folder``, or else in the working directory."""
    for parent in (path.parent, folder, Path.cwd()):
        candidate = parent / Path(name).expanduser()
        if candidate.is_file():
            return candidate
    return None


def _without_comments_or_layout(text: str) -> str:
    r"""Reduce each gap in R code to one line break if it has any, and otherwise to one space.

    >>> _without_comments_or_layout('x <- "a # b"  # why\n\n  y')
    'x <- "a # b"\ny'
    """

    def reduced(token: re.Match[str]) -> str:
        if token["gap"] is None:
            return token[0]
        return "\n" if "\n" in token["gap"] else " "

    return _TOKEN.sub(reduced, text).strip()
