"""The record of the versions under which results were computed."""

import datetime

from simlab.store.manifest import Environment


def now() -> str:
    """The current time, written as a manifest has it."""
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


def covers(recorded: list[Environment], versions: dict[str, str]) -> bool:
    """Whether one of the recorded environments has all of these versions."""
    return any(versions.items() <= environment.versions.items() for environment in recorded)


def record(recorded: list[Environment], versions: dict[str, str]) -> list[str]:
    """Add versions to the recorded ones, and describe each that changes a package of the run's.

    Fits import packages as they go, so a package that was not seen before is no change. It joins
    the latest environment that agrees on the other packages.
    """
    changes = []
    for name, version in versions.items():
        earlier = [entry.versions[name] for entry in recorded if name in entry.versions]
        if earlier and version not in earlier:
            changes.append(f"{name} was {earlier[-1]} and is now {version}")

    if not changes:
        for environment in reversed(recorded):
            if _agrees_with(environment, versions):
                environment.versions |= versions
                return []

    recorded.append(Environment(first_used=now(), versions=versions))
    return changes


def _agrees_with(environment: Environment, versions: dict[str, str]) -> bool:
    """Whether each package that is in both has the same version in both."""
    shared = environment.versions.keys() & versions.keys()
    return all(environment.versions[name] == versions[name] for name in shared)
