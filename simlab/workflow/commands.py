"""Commands as the system's shell takes them. On Windows, Snakemake's shell is cmd.exe."""

import re
import shlex
import sys
from collections.abc import Iterable

from dgp.errors import InputError

IS_WINDOWS = sys.platform == "win32"


def command(words: Iterable[object], output: object = None, quiet: bool = False) -> str:
    """Each word stays one argument. What it prints goes to ``output``, or nowhere if ``quiet``."""
    line = " ".join(_quoted(str(word)) for word in words)
    if quiet:
        return f"{line} > {'NUL' if IS_WINDOWS else '/dev/null'}"
    return line if output is None else f"{line} > {_quoted(str(output))}"


def _quoted(word: str) -> str:
    if not IS_WINDOWS:
        return shlex.quote(word)
    if re.search('["%\r\n]', word):  # cmd.exe obeys these even between quotes
        raise InputError(f"cmd.exe cannot take the % or the quote in {word!r}. Rename it.")
    return '"' + re.sub(r"(\\+)$", r"\1\1", word) + '"'
