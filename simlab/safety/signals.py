"""Makes a batch system's signal to stop act as Ctrl-C does."""

import contextlib
import signal
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def stopping_as_on_interrupt() -> Iterator[None]:
    """While the context lasts, SIGTERM and SIGHUP raise ``KeyboardInterrupt``.

    A signal that the program handles or ignores itself is left alone.
    """
    redirected = _unhandled_stop_signals()
    for number in redirected:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in redirected:
            signal.signal(number, signal.SIG_DFL)


def _unhandled_stop_signals() -> list[int]:
    if threading.current_thread() is not threading.main_thread():
        return []  # only the main thread may set handlers

    # Windows has no SIGHUP.
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    return [number for number in numbers if signal.getsignal(number) is signal.SIG_DFL]
