"""Tells installed packages from the user's own code."""

import functools
import sysconfig
from importlib import metadata
from pathlib import Path


def is_installed(path: Path) -> bool:
    """Whether a path belongs to Python or an installed package, rather than to the user."""
    if {"site-packages", "dist-packages"} & set(path.parts):
        return True
    python_folders = (sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "scripts"))
    if any(path.is_relative_to(folder) for folder in python_folders):
        return True
    # An installer may have put a package in any folder, as pip does with --target.
    return any(_import_name(part) in packages_in(part.parent) for part in (path, *path.parents))


def packages_in(folder: Path) -> dict[str, list[Path]]:
    """Each importable name that an installer put in a folder, with its .dist-info folders."""
    try:
        return _read_packages(folder, folder.stat().st_mtime_ns)
    except OSError:
        return {}


def versions_at(location: Path) -> dict[str, str]:
    """The version of each distribution that a top-level module or package came from, by name."""
    info_folders = packages_in(location.parent).get(_import_name(location), [])
    return dict(map(_name_and_version, info_folders))


@functools.lru_cache(maxsize=256)
def _read_packages(folder: Path, _modification_time: int) -> dict[str, list[Path]]:
    """Read the installers' records in a folder. The time only renews the cache after a change."""
    # importlib.metadata.packages_distributions takes seconds in a large environment.
    packages: dict[str, list[Path]] = {}
    for record in folder.glob("*.dist-info/RECORD"):
        # Each line starts with the path of an installed file.
        lines = record.read_text("utf-8", "replace").splitlines()
        paths = (line.partition(",")[0] for line in lines)
        for top_level in {path.partition("/")[0] for path in paths}:
            if top_level.isidentifier() or top_level.endswith((".py", ".so", ".pyd")):
                packages.setdefault(_import_name(Path(top_level)), []).append(record.parent)
    return packages


@functools.cache
def _name_and_version(info_folder: Path) -> tuple[str, str]:
    """A distribution's name and version, from a folder such as numpy-2.1.0.dist-info."""
    name, _, version = info_folder.stem.partition("-")
    if fields := metadata.PathDistribution(info_folder).metadata:
        version = str(fields["Version"])
    return name.lower().replace("_", "-"), version


def _import_name(path: Path) -> str:
    """The name under which a file or a folder is imported, which is without any suffixes."""
    return path.name.partition(".")[0]
