"""Progress on standard error: a bar on a terminal, and occasional lines in a log."""

import contextlib
import datetime
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from simlab.inference.parallel import LONG_SECONDS, ProgressListener
from simlab.safety.text import printable


class ProgressDisplay:
    """Shows fits done, failures and the time left. Remarks are shown even when it is off."""

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._console = Console(file=sys.stderr, force_jupyter=False, markup=False, highlight=False)
        self._bar = Progress(
            BarColumn(bar_width=24),
            TextColumn("{task.description}", markup=False),
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            disable=not (enabled and self._console.is_terminal),
        )
        self._task = self._bar.add_task("Starting", total=None)
        self._in_notebook = "ipykernel" in sys.modules
        self._opened = self._shown = time.monotonic()
        self._earlier = self._done = self._timed = self._threads = 0
        self._said: set[str] = set()
        self._updated, self._thread_seconds = self._opened, 0.0

    def __enter__(self) -> Self:
        if not (self._bar.disable or self._in_notebook):
            self._bar.start()
            self._console.show_cursor()  # a killed run could not bring it back
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._bar.live.stop()
        if self._enabled and kind is None:
            took = _clock(time.monotonic() - self._opened)
            count = self.n_computed
            line = f"Computed {count:,} fits in {took}." if count else "Nothing to compute."
            print(
                f"\r{printable(line):70}" if self._in_notebook else printable(line), file=sys.stderr
            )

    @property
    def n_computed(self) -> int:
        """The fits of all stages."""
        return self._earlier + self._done

    def begin_stage(self) -> None:
        """The counts in ``update`` start again from 0."""
        self._earlier, self._done = self.n_computed, 0

    def notify(self, message: str) -> None:
        """Show a remark, unless it is one that an earlier stage made."""
        if not (self._earlier and message in self._said):
            self._console.print(printable(message), soft_wrap=True, emoji=False)
        self._said.add(message)

    def update(self, done: int, left: int, failed: int, threads: int) -> None:
        """Show the count of fits computed by this call, still to do, and failed.

        The time left is from the time that threads have spent, so it follows their number.
        """
        now = time.monotonic()
        if self._done:  # the first batch also pays for starting up
            self._thread_seconds += self._threads * (now - self._updated)
            self._timed += done - self._done
        self._done, self._threads, self._updated = done, threads, now
        live = self._in_notebook or not self._bar.disable
        pause = 0.2 if live else min(max(5, (now - self._opened) / 5), 600)
        if not self._enabled or now - self._shown < pause:
            return
        self._shown = now
        done = self.n_computed
        line = f"{done:,} of {done + left:,} fits" + (f", {failed:,} failed" if failed else "")
        if not threads:
            line += ", waiting for workers"
        elif self._timed:
            line += f", {_clock(left * self._thread_seconds / self._timed / threads)} left"
        elif not done:
            line += " (starting; a model's first run also compiles it)"
        if self._in_notebook:
            print(f"\r{printable(line):70}", end="", file=sys.stderr, flush=True)
        elif live:
            self._bar.update(
                self._task, description=printable(line), completed=done, total=done + left
            )
            self._bar.refresh()
        else:
            print(printable(line), file=sys.stderr, flush=True)


class FitProgress(ProgressListener):
    """Says nothing of a quick fit. Of a long one it shows the estimates, then the work left."""

    def __init__(self, enabled: bool) -> None:
        self._enabled, self._waiting = enabled, None
        self._in_place = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._opened, self._shown, self._width = time.monotonic(), 0.0, 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)

    def fitted(self, estimate: Any) -> None:
        self._waiting = estimate
        if time.monotonic() - self._opened > LONG_SECONDS / 2:  # refits will take far longer
            self._show_fit()

    def progress(self, what: str, done: int, total: int) -> None:
        self._show_fit()
        self._show(f"{what}: {done:,} of {total:,}")

    def status(self, line: str) -> None:
        if time.monotonic() - self._opened > LONG_SECONDS:
            self._show(line)

    @contextlib.contextmanager
    def untimed(self, what: str) -> Iterator[None]:
        timer = threading.Timer(LONG_SECONDS, self._show, [what])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    def _show(self, line: str) -> None:
        if self._enabled and time.monotonic() - self._shown > (0.2 if self._in_place else 5):
            self._shown, line = time.monotonic(), printable(line)
            if self._in_place:
                self._width = max(self._width, len(line))
                line = f"\r{line:{self._width}}"
            print(line, end="" if self._in_place else "\n", file=sys.stderr, flush=True)

    def _show_fit(self) -> None:
        if self._enabled and self._waiting is not None:
            coming = (
                "The estimates above are final, but better intervals and tests are still being "
                "computed.\nTo skip those, set inference to wald."
            )
            self.__exit__()
            print(printable(f"{self._waiting}\n\n{coming}\n"), file=sys.stderr, flush=True)
        self._waiting = None


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))
