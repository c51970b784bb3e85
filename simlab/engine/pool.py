"""Calls ``tasks`` on a cluster's workers, and keeps work away from those that are set aside.

A worker is known by its address. One that is *set aside* gets no more work in this run, and one
that is *paused* gets none while others can take it.
"""

import contextlib
import functools
import pickle
import queue
import time
import uuid
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

from dgp.errors import InputError
from simlab.engine import tasks
from simlab.engine.cluster import Where
from simlab.engine.job import Job
from simlab.errors import RunError
from simlab.study.model import Study

# Dask gives up on a task after three workers die under it; this many times, try again.
MAX_RESUBMISSIONS = 5
# Asking the scheduler who is alive costs a round trip, so its answer serves for this long.
RECOUNT_SECONDS = 1
# The client waits no longer for a result, so that it can show progress and notice lost workers.
WAIT_SECONDS = 1

# One more way in which a call can end, beside those in ``tasks``.
_OTHER_SOFTWARE = "other software"

# A call travels as text. A function would be pickled as bytecode, which crashes another Python,
# and by name it could not speak up where simlab is absent. The script is given ``request`` and
# ``expected``. Its ``reply`` has the worker's address, how the call ended, and the result.
_WORKER_SCRIPT = f"""
import pickle
from distributed import get_worker
try:
    from simlab.engine import tasks
    software = tasks.software()
except (ImportError, AttributeError):
    software = "another simlab, or none"
try:
    worker = get_worker().address
except ValueError:
    worker = ""
if software == expected:
    ending, result = tasks.answer(*pickle.loads(request), worker)
else:
    ending, result = {_OTHER_SOFTWARE!r}, software
reply = pickle.dumps((worker, ending, result), protocol=4)
"""
# exec returns None, so this expression runs the script and has the value of its reply.
_RUN_SCRIPT = "exec(script, globals()) or reply"


@dataclass
class _Call:
    """A call of ``tasks.answer``, which may have to be sent more than once.

    It should go to one of ``wanted_workers``, and was last sent to ``allowed_workers``. Either is
    empty if any worker will do.
    """

    name: str
    argument: Any
    wanted_workers: Collection[str] = ()
    allowed_workers: Collection[str] = ()
    n_resubmissions: int = 0
    time_sent: float = 0.0


class Pool:
    """Submits one job's tasks and hands back their results as they finish.

    Workers in ``paused`` get no new work while others can take it.
    """

    def __init__(
        self, client: Any, job: Job, is_local: bool, notify: Callable[[str], None]
    ) -> None:
        self._client = client
        self._job = job
        self.is_local = is_local
        self._notify = notify

        self._running: dict[Any, _Call] = {}  # by Dask's future
        self._finished: queue.Queue[Any] = queue.Queue()  # of futures
        self._parked: list[_Call] = []  # until there is a worker that is not set aside

        self._live_threads: dict[str, int] = {}  # by worker
        self._set_aside: set[str] = set()
        self.paused: set[str] = set()
        self._time_introduced: dict[str, float] = {}  # by worker
        self._time_counted = -float("inf")
        self._lacks_workers = False

    def __len__(self) -> int:
        """The number of calls that have not been answered."""
        return len(self._running) + len(self._parked)

    def introduce(self, workers: list[str] | None = None) -> None:
        """Send the job to some workers, or to all. One with other software is refused."""
        function = self._function("host", self._job)
        replies = self._client.run(function, workers=workers, on_error="ignore")
        for worker, reply in replies.items():
            _, ending, result = pickle.loads(reply)
            if ending == _OTHER_SOFTWARE:
                raise _other_software_error(worker, result)
            self._time_introduced[worker] = time.monotonic()

    def usable(self) -> dict[str, int]:
        """The number of threads of each worker that is not set aside."""
        if time.monotonic() - self._time_counted > RECOUNT_SECONDS:
            self._count_workers()
        return {
            worker: threads
            for worker, threads in self._live_threads.items()
            if worker not in self._set_aside
        }

    def threads(self) -> int:
        """How many tasks the cluster can run at once."""
        return sum(self.usable().values())

    def set_aside(self, worker: str, reason: str) -> bool:
        """Give a worker no more work, unless it is the last. Say whether it is set aside."""
        if worker in self._set_aside:
            return True

        self._count_workers()
        other_workers = self.usable().keys() - {worker}
        if not other_workers:
            return False

        self._set_aside.add(worker)
        self._notify(f"The worker at {worker} is set aside: {reason}")
        return True

    def submit(self, name: str, argument: Any, workers: Collection[str] = ()) -> None:
        """Start to "probe" some cells or to "run" a task, on one of ``workers`` if any is alive."""
        self._send(_Call(name, argument, workers))

    def next(self) -> tuple[Any, Any] | None:
        """A finished call's argument and result, or None if there is none within a second.

        A call that was lost, or that its worker could not answer, is sent again.
        """
        from distributed import KilledWorker

        try:
            future = self._finished.get(timeout=WAIT_SECONDS)
        except queue.Empty:
            self.usable()  # which moves any work that waits for a lost worker
            return None

        call = self._running.pop(future, None)
        if call is None:  # it has been moved to another worker
            return None

        try:
            worker, ending, result = pickle.loads(future.result())
        except (KilledWorker, CancelledError, OSError) as error:
            if call.n_resubmissions == MAX_RESUBMISSIONS:
                raise RunError(f"the cluster keeps losing a batch: {error!r}") from error
            call.n_resubmissions += 1
        else:
            if ending == tasks.ANSWERED:
                return call.argument, result
            self._handle_refusal(worker, ending, result, call)
        finally:
            future.release()
        self._send(call)
        return None

    def close(self) -> None:
        """Stop whatever is still running."""
        tasks.close(self._job.token)
        if self._client.status == "running":
            with contextlib.suppress(OSError):
                self._client.cancel(list(self._running))
                if not self.is_local:
                    self._client.run(self._function("close", None), on_error="ignore")

    def _handle_refusal(self, worker: str, ending: str, detail: str, call: _Call) -> None:
        """Give the job to a worker that lacked it, or set aside one that cannot compute it."""
        if ending == tasks.UNKNOWN_JOB:
            if self._time_introduced.get(worker, 0) < call.time_sent:
                self.introduce([worker])
        elif ending == _OTHER_SOFTWARE:
            reason = f"it has {detail}, and this is {tasks.software()}."
            if not self.set_aside(worker, reason):
                raise _other_software_error(worker, detail)
        elif not self.set_aside(worker, detail):
            raise RunError(f"on a worker, {detail}")

    def _send(self, call: _Call) -> None:
        """Submit a call to Dask, or park it if every worker is set aside."""
        if self._client.status != "running":
            raise _scheduler_lost_error()

        usable = self.usable().keys()
        wanted = usable & set(call.wanted_workers)
        unpaused = usable - self.paused
        allowed = wanted or unpaused or usable
        if self._live_threads and not allowed:
            self._parked.append(call)
            return

        # A call that any worker may take is left free, so that one that joins later can too.
        is_for_any_worker = allowed == self._live_threads.keys()
        call.allowed_workers = () if is_for_any_worker else allowed
        call.time_sent = time.monotonic()
        future = self._client.submit(
            self._function(call.name, call.argument),
            key=f"simlab-{call.name}-{uuid.uuid4().hex}",
            workers=list(call.allowed_workers) or None,
        )
        self._running[future] = call
        future.add_done_callback(self._finished.put)

    def _function(self, name: str, argument: Any) -> Callable[[], bytes]:
        """A function that any Python can unpickle, and that runs the worker's script."""
        request = pickle.dumps((name, self._job.token, argument))
        variables = {"script": _WORKER_SCRIPT, "expected": tasks.software(), "request": request}
        return functools.partial(eval, _RUN_SCRIPT, variables)

    def _count_workers(self) -> None:
        """See who is alive, and move the work that was waiting for a worker who is not."""
        if self._client.status != "running":
            raise _scheduler_lost_error()
        try:
            self._live_threads = self._client.nthreads()
        except OSError:
            raise _scheduler_lost_error() from None
        self._time_counted = time.monotonic()

        lacked_workers = self._lacks_workers
        self._lacks_workers = self._live_threads.keys() <= self._set_aside
        if self._lacks_workers and not lacked_workers:
            exception = " but those set aside" if self._live_threads else ""
            self._notify(f"The cluster has no workers{exception}. Waiting for some to join.")

        self._resend_stranded_calls()

    def _resend_stranded_calls(self) -> None:
        """Send again the parked calls, and those whose allowed workers have all gone."""
        stranded = [
            future
            for future, call in self._running.items()
            if call.allowed_workers and self._live_threads.keys().isdisjoint(call.allowed_workers)
        ]
        calls = self._parked + [self._running.pop(future) for future in stranded]
        self._parked = []

        for future in stranded:
            future.release()
        for call in calls:
            self._send(call)


@contextlib.contextmanager
def pool_on_demand(
    study: Study, where: Where, notify: Callable[[str], None]
) -> Iterator[Callable[[], Pool]]:
    """Yield a function that gives the study's pool. The cluster starts when it is first called."""

    @functools.cache
    def get_pool() -> Pool:
        job = Job(uuid.uuid4().hex, pickle.dumps(study.code), study.timeout)
        n_local_workers = where.local_workers(study.replications * len(study.cells))
        is_local = bool(n_local_workers)
        if is_local:  # the children load while Dask does
            stack.callback(tasks.close, job.token)
            tasks.host(job, n_local_workers)

        client = stack.enter_context(where.connect(n_local_workers))
        pool = Pool(client, job, is_local, notify)
        stack.callback(pool.close)
        if not is_local:
            pool.introduce()
        return pool

    with contextlib.ExitStack() as stack:
        yield get_pool


def _other_software_error(worker: str, software: str) -> InputError:
    return InputError(
        f"the worker at {worker} has {software}, but this is {tasks.software()}. Give every worker "
        "the same simlab and Python, and restart them."
    )


def _scheduler_lost_error() -> RunError:
    return RunError("the scheduler was lost. Finished batches are stored; run again to resume.")
