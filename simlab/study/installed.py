"""Tells installed packages from the user's own code."""

import functools
import sysconfig
from importlib import metadata
from pathlib import Path


def is_installed(path: Path) -> bool:
    """Whether a path belongs to Python or an installed package, rather than to the user."""
    homes = (Path(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib", "scripts"))
    return (
        bool({"site-packages", "dist-packages"} & set(path.parts))
        or any(path.is_relative_to(home) for home in homes)
        or any(_top(part) in packages_in(part.parent) for part in (path, *path.parents))
    )


def packages_in(folder: Path) -> dict[str, list[Path]]:
    """Each importable name that an installer put in a folder, with the records that list it."""
    try:
        return _packages_in(folder, folder.stat().st_mtime_ns)
    except OSError:
        return {}


def versions_at(location: Path) -> dict[str, str]:
    """The name and version of the distribution that a top-level module or package came from."""
    return dict(map(_name_and_version, packages_in(location.parent).get(_top(location), [])))


@functools.lru_cache(maxsize=256)
def _packages_in(folder: Path, _modified: int) -> dict[str, list[Path]]:
    # importlib.metadata.packages_distributions takes seconds in a large environment.
    found: dict[str, list[Path]] = {}
    for record in folder.glob("*.dist-info/RECORD"):
        lines = record.read_text("utf-8", "replace").splitlines()
        for first in {line.partition(",")[0].partition("/")[0] for line in lines}:
            if first.isidentifier() or first.endswith((".py", ".so", ".pyd")):
                found.setdefault(_top(Path(first)), []).append(record.parent)
    return found


@functools.cache
def _name_and_version(info: Path) -> tuple[str, str]:
    name, _, version = info.stem.partition("-")
    described = metadata.PathDistribution(info).metadata
    return name.lower().replace("_", "-"), str(described["Version"] if described else version)


def _top(path: Path) -> str:
    return path.name.partition(".")[0]
