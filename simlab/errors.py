"""The errors of a run, and where an input error arose. Bad input itself raises ``InputError``."""

import contextlib
import signal
from collections.abc import Iterator

from dgp.errors import InputError


class RunError(RuntimeError):
    """A run stopped for a known reason, which the message gives. Stored results are intact."""


class CrashError(Exception):
    """A process that was computing a fit has ended without an answer."""


def ending(code: int) -> str:
    """Say how a process ended, given its exit code. That of a signal is minus its number."""
    signal_names = {-number.value: number.name for number in signal.Signals}
    if code in signal_names:
        return f"was killed by {signal_names[code]}"
    return f"exited with status {code}"


@contextlib.contextmanager
def located(place: str, separator: str = ": ") -> Iterator[None]:
    """Put ``place`` before the key of any input error that the context raises.

    With ``separator="."`` the two make one longer key, as in dgp.n.
    """
    try:
        yield
    except InputError as error:
        key = f"{place}{separator}{error.key}" if error.key else place
        raise InputError(error.problem, key) from error.__cause__
