"""Starts or joins a Dask cluster. Dask is slow to import, so that is left until it is needed."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from dgp.errors import InputError
from simlab.engine.process import room_for_children

# Each local worker is a process, so this keeps a slip of the keyboard from swamping the machine.
MAX_WORKERS = 1024
# A scheduler that has not answered by then is taken to be absent, so a wrong address fails soon.
CONNECT_SECONDS = 5

# A cluster inside this process needs little of Dask's monitoring, and none of its web pages.
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.worker-ttl": None,  # a suspended laptop has not lost its workers
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.comm.require-encryption": False,  # nothing leaves this process
}


@dataclass(frozen=True)
class Where:
    """Where a run is computed. At most one of the fields is given.

    That is on the cluster of the caller's ``client``, or on that of the ``scheduler`` at an
    address. Otherwise it is on a local one with so many ``workers``, by default one for each core.
    """

    workers: int | None = None
    scheduler: str | None = None
    client: Any = None

    def __post_init__(self) -> None:
        choices = (self.workers, self.scheduler, self.client)
        if sum(choice is not None for choice in choices) > 1:
            raise InputError("give only one of workers, scheduler and client.")
        if self.workers is not None:
            _check_workers(self.workers)
        if self.client is not None:
            from distributed import Client

            if not isinstance(self.client, Client):
                raise InputError("give a distributed.Client, as in Client(cluster).", "client")

    def local_workers(self, most: int) -> int:
        """How many workers to start here.

        None are needed for a cluster elsewhere, and never more than ``most``, for lack of work.
        """
        if self.scheduler is not None or self.client is not None:
            return 0
        import loky

        n_wanted = self.workers or loky.cpu_count()
        return room_for_children(min(n_wanted, most))

    @contextlib.contextmanager
    def connect(self, local_workers: int) -> Iterator[Any]:
        """Yield a Dask client. What this starts or joins, it also closes."""
        if self.client is not None:
            yield self.client
        elif self.scheduler is not None:
            with _dask_logs_silenced(), _join(self.scheduler) as client:
                yield client
        else:
            with _local_client(local_workers) as client:
                yield client


def _check_workers(workers: int) -> None:
    if not (isinstance(workers, int) and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"{workers!r} is not valid. Give 1 to {MAX_WORKERS}.", "workers")

    room = room_for_children(workers)
    if room < workers:
        raise InputError(
            f"the limit on open files leaves room for {room} workers. Give no more, or have "
            "the limit raised (ulimit -n).",
            "workers",
        )


@contextlib.contextmanager
def _local_client(threads: int) -> Iterator[Any]:
    """Start a cluster inside this process, and yield its client.

    Workers only supervise child processes, so they are threads here, and need no sockets. That
    also spares scripts a main guard, since multiprocessing never imports them again.
    """
    import dask
    from distributed import Client, LocalCluster, Security
    from distributed.comm import inproc

    inproc.global_manager._ip = "127.0.0.1"  # else it looks up the machine's outward address
    with (
        dask.config.set(_LOCAL_SETTINGS),
        LocalCluster(
            n_workers=1,
            threads_per_worker=threads,
            processes=False,
            protocol="inproc://",
            security=Security(require_encryption=False, tls_ca_file=None),
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextlib.contextmanager
def _dask_logs_silenced() -> Iterator[None]:
    """Dask logs pages of tracebacks when it loses a scheduler; our one message says it."""
    import distributed  # noqa: F401  # importing it sets the levels

    loggers = [logging.getLogger(name) for name in ("distributed", "tornado")]
    former_levels = {logger: logger.level for logger in loggers}
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in former_levels.items():
            logger.setLevel(level)


def _join(address: str) -> Any:
    """A client of the scheduler at an address."""
    from distributed import Client

    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Check that it is running, that "
            "the address has the form tcp://host:8786, and any TLS settings."
        ) from None
