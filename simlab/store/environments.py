"""The record of the versions under which results were computed."""

import datetime

from simlab.store.manifest import Environment


def now() -> str:
    """The time, as a manifest gives it."""
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


def covers(known: list[Environment], versions: dict[str, str]) -> bool:
    """Whether these versions are on record."""
    return any(versions.items() <= environment.versions.items() for environment in known)


def record(known: list[Environment], versions: dict[str, str]) -> list[str]:
    """Add the versions, and name those that are new for a package that the run has used.

    Fits import packages as they go, so a package that was not seen before is no change.
    """
    changed = []
    for name, version in versions.items():
        earlier = [e.versions[name] for e in known if name in e.versions]
        if earlier and version not in earlier:
            changed.append(f"{name} was {earlier[-1]} and is now {version}")
    for environment in reversed(known):
        if not changed and all(environment.versions.get(k, v) == v for k, v in versions.items()):
            environment.versions |= versions
            return []
    known.append(Environment(first_used=now(), versions=versions))
    return changed
