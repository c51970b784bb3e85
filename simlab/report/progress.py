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

# A line that is rewritten in place looks live with this many seconds between updates.
_LIVE_PAUSE = 0.2
# In a log each update takes a new line. So that a long run's log stays short, the pause is the
# time so far over this divisor, within these limits in seconds.
_LOG_PAUSE_DIVISOR = 5
_SHORTEST_LOG_PAUSE = 5
_LONGEST_LOG_PAUSE = 600
# In a notebook a line is padded to this width, to cover the one that it overwrites.
_NOTEBOOK_WIDTH = 70


class ProgressDisplay:
    """Shows a run's fits done, failures and time left. Remarks are shown even when it is off.

    A run may have several stages, as when it searches for a setting, and the counts add up.
    """

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._in_notebook = "ipykernel" in sys.modules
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
        self._remarks: set[str] = set()

        self._start_time = time.monotonic()
        self._last_shown = self._start_time
        self._last_updated = self._start_time

        self._n_in_earlier_stages = 0
        self._n_in_stage = 0
        self._n_threads = 0
        # The pace is the seconds that all threads have spent, over the fits done in that time.
        self._thread_seconds = 0.0
        self._n_timed = 0

    def __enter__(self) -> Self:
        if not (self._bar.disable or self._in_notebook):
            self._bar.start()
            self._console.show_cursor()  # a killed run could not bring it back
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        self._bar.live.stop()
        if not self._enabled or error_type is not None:
            return

        duration = _as_clock(time.monotonic() - self._start_time)
        if self.n_computed:
            line = f"Computed {self.n_computed:,} fits in {duration}."
        else:
            line = "Nothing to compute."
        if self._in_notebook:
            line = f"\r{line:{_NOTEBOOK_WIDTH}}"
        print(line, file=sys.stderr)

    @property
    def n_computed(self) -> int:
        """The number of fits computed so far, in all stages."""
        return self._n_in_earlier_stages + self._n_in_stage

    def begin_stage(self) -> None:
        """Start a stage, in which the count that is passed to ``update`` starts again from 0."""
        self._n_in_earlier_stages += self._n_in_stage
        self._n_in_stage = 0

    def notify(self, message: str) -> None:
        """Show a remark, unless it is one that an earlier stage made."""
        is_repeated = self._n_in_earlier_stages > 0 and message in self._remarks
        if not is_repeated:
            self._console.print(printable(message), soft_wrap=True, emoji=False)
        self._remarks.add(message)

    def update(self, done: int, left: int, failed: int, threads: int) -> None:
        """Take the counts of fits computed in this stage, still to do and failed, and show them.

        The time left is from the time that threads have spent, so it follows their number.
        """
        now = time.monotonic()
        if self._n_in_stage:  # the first batch also pays for starting up, so it is not timed
            self._thread_seconds += self._n_threads * (now - self._last_updated)
            self._n_timed += done - self._n_in_stage
        self._n_in_stage = done
        self._n_threads = threads
        self._last_updated = now

        if self._enabled and now - self._last_shown >= self._pause(now):
            self._last_shown = now
            self._show(self._status_line(left, failed), left)

    def _pause(self, now: float) -> float:
        """The seconds that must pass between two updates that are shown."""
        if self._in_notebook or not self._bar.disable:
            return _LIVE_PAUSE
        pause = (now - self._start_time) / _LOG_PAUSE_DIVISOR
        return min(max(_SHORTEST_LOG_PAUSE, pause), _LONGEST_LOG_PAUSE)

    def _status_line(self, left: int, failed: int) -> str:
        line = f"{self.n_computed:,} of {self.n_computed + left:,} fits"
        if failed:
            line += f", {failed:,} failed"

        if not self._n_threads:
            line += ", waiting for workers"
        elif self._n_timed:
            seconds_left = left * self._thread_seconds / self._n_timed / self._n_threads
            line += f", {_as_clock(seconds_left)} left"
        elif not self.n_computed:
            line += " (starting; a model's first run also compiles it)"
        return printable(line)

    def _show(self, line: str, left: int) -> None:
        if self._in_notebook:
            print(f"\r{line:{_NOTEBOOK_WIDTH}}", end="", file=sys.stderr, flush=True)
        elif self._bar.disable:
            print(line, file=sys.stderr, flush=True)
        else:
            done = self.n_computed
            self._bar.update(self._task, description=line, completed=done, total=done + left)
            self._bar.refresh()


class FitProgress(ProgressListener):
    """Says nothing of a quick fit. Of a long one it shows the estimates, then the work left."""

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._rewrites_line = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._start_time = time.monotonic()
        self._last_shown = 0.0
        self._line_width = 0
        self._unshown_estimate = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._erase_line()

    def fitted(self, estimate: Any) -> None:
        self._unshown_estimate = estimate
        if time.monotonic() - self._start_time > LONG_SECONDS / 2:  # refits will take far longer
            self._show_estimate()

    def progress(self, task: str, done: int, total: int) -> None:
        self._show_estimate()
        self._show(f"{task}: {done:,} of {total:,}")

    def status(self, line: str) -> None:
        if time.monotonic() - self._start_time > LONG_SECONDS:
            self._show(line)

    @contextlib.contextmanager
    def untimed(self, task: str) -> Iterator[None]:
        timer = threading.Timer(LONG_SECONDS, self._show, [task])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    def _show(self, line: str) -> None:
        pause = _LIVE_PAUSE if self._rewrites_line else _SHORTEST_LOG_PAUSE
        if not self._enabled or time.monotonic() - self._last_shown <= pause:
            return
        self._last_shown = time.monotonic()

        line = printable(line)
        if self._rewrites_line:
            self._line_width = max(self._line_width, len(line))
            print(f"\r{line:{self._line_width}}", end="", file=sys.stderr, flush=True)
        else:
            print(line, file=sys.stderr, flush=True)

    def _show_estimate(self) -> None:
        if self._enabled and self._unshown_estimate is not None:
            notice = (
                "The estimates above are final, but better intervals and tests are still being "
                "computed.\nTo skip those, set inference to wald."
            )
            self._erase_line()
            print(printable(f"{self._unshown_estimate}\n\n{notice}\n"), file=sys.stderr, flush=True)
        self._unshown_estimate = None

    def _erase_line(self) -> None:
        if self._line_width:
            blanks = " " * self._line_width
            print(f"\r{blanks}\r", end="", file=sys.stderr, flush=True)


def _as_clock(seconds: float) -> str:
    """Write a duration as in "0:01:20"."""
    return str(datetime.timedelta(seconds=round(seconds)))
