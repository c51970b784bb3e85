"""The process in which properties are tried, so that a crash or a hang costs only one of them."""

import contextlib
import queue
import tempfile
import traceback

from hypothesis.configuration import set_hypothesis_home_dir

from simlab.checking.battery import findings_of
from simlab.checking.findings import Finding, Outcome
from simlab.checking.tasks import Task
from simlab.engine.channel import IDLE_SECONDS, Send, Stopwatch, leave, open_channel
from simlab.inference import parallel


def main() -> None:
    """Answer each task with its findings, after a message for each case and each call."""
    inbox, send = open_channel()
    with contextlib.suppress(queue.Empty, BrokenPipeError), parallel.watched_by(Stopwatch(send)):
        send(None)  # a first message shows that this process has started
        while True:
            task = inbox.get(timeout=IDLE_SECONDS)
            # Otherwise hypothesis would leave a folder of its own among the user's files.
            with tempfile.TemporaryDirectory() as folder:
                set_hypothesis_home_dir(folder)
                findings = _findings_or_own_failure(task, send)
            send(findings)
    leave()


def _findings_or_own_failure(task: Task, send: Send) -> list[Finding]:
    """Carry out a task. If the check itself fails, report its properties as not judged."""
    try:
        return findings_of(task, send)
    except Exception as error:  # an unusual result must not end the whole check
        detail = f"The check itself failed: {type(error).__name__}: {error}"
        trace = traceback.format_exc()
        return [
            Finding(task.subject.label, name, Outcome.NOT_JUDGED, detail, traceback=trace)
            for name in task.names
        ]
