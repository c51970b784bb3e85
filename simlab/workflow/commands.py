"""Commands as the system's shell takes them. On Windows, Snakemake's shell is cmd.exe."""

import re
import shlex
import sys
from collections.abc import Iterable

from dgp.errors import InputError

IS_WINDOWS = sys.platform == "win32"


def command(words: Iterable[object], output: object = None, quiet: bool = False) -> str:
    """A command line in which each word stays one argument.

    What the command prints goes to the file ``output``, or nowhere if ``quiet``.
    """
    line = " ".join(_quoted(str(word)) for word in words)
    if quiet:
        null_device = "NUL" if IS_WINDOWS else "/dev/null"
        return f"{line} > {null_device}"
    if output is not None:
        return f"{line} > {_quoted(str(output))}"
    return line


def _quoted(word: str) -> str:
    if not IS_WINDOWS:
        return shlex.quote(word)

    if re.search('["%\r\n]', word):  # cmd.exe obeys these even between quotes
        raise InputError(f"cmd.exe cannot take the % or the quote in {word!r}. Rename it.")
    # Backslashes at the end are doubled, or they would escape the closing quote.
    escaped = re.sub(r"(\\+)$", r"\1\1", word)
    return f'"{escaped}"'
