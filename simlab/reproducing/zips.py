"""An archive on disk: a zip file with a list of its files' checksums."""

import hashlib
import os
import re
import shutil
import stat
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from dgp.errors import InputError
from simlab.safety.atomic_writes import PARTIAL

CHECKSUMS, RESULTS, STUDY = "SHA256SUMS", "results", "study"
MAX_FILES = 500_000
MAX_BYTES = 20_000_000_000
MAX_CHECKSUM_BYTES = 200_000_000
# Tables of numbers shrink about tenfold, and a file made to fill a disk a thousandfold.
MAX_SHRINKAGE, SMALL_BYTES = 200, 200_000_000

# What a file manager or Python leaves in a folder.
_LITTER = re.compile(r"(^|/)(__MACOSX/|__pycache__/|\.DS_Store$|Thumbs\.db$)")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


class DamagedArchiveError(Exception):
    """A file in the zip cannot be read back."""


def checksum(path: Path) -> str:
    """Its SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def pack(folder: Path, out: Path) -> None:
    """Add the checksums and write the zip, whole or not at all. It holds no dates."""
    lines = (f"{checksum(folder / name)}  {name}\n" for name in _names_in(folder))
    (folder / CHECKSUMS).write_bytes("".join(lines).encode())
    out.parent.mkdir(parents=True, exist_ok=True)
    partial = out.with_name(f".{out.name}.{os.urandom(6).hex()}{PARTIAL}")
    try:
        with zipfile.ZipFile(partial, "w") as archive:
            for name in [CHECKSUMS, *_names_in(folder)]:
                entry = zipfile.ZipInfo(name)
                entry.compress_type = zipfile.ZIP_DEFLATED
                entry.external_attr = (stat.S_IFREG | 0o644) << 16
                entry.file_size = (folder / name).stat().st_size
                with (folder / name).open("rb") as source, archive.open(entry, "w") as target:
                    shutil.copyfileobj(source, target)
        partial.replace(out)
    finally:
        partial.unlink(missing_ok=True)


def is_archive(path: Path) -> bool:
    """Whether a file is a zip with our list of checksums."""
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return {CHECKSUMS, f"{RESULTS}/manifest.json"} <= set(archive.namelist())
    except _DAMAGE:
        return False


def unpack(path: Path, into: Path) -> Path:
    """Every entry is checked before any is written. Returns the folder with the checksums."""
    try:
        archive = zipfile.ZipFile(path)
    except (*_DAMAGE, ValueError):
        problem = "is not a zip file, or is cut short. Give a run's folder, or get the file again."
        raise InputError(f"{path} {problem}") from None
    with archive:
        entries = [e for e in archive.infolist() if not (e.is_dir() or _LITTER.search(e.filename))]
        _check_entries(entries, path)
        lists = [e.filename for e in entries if PurePosixPath(e.filename).name == CHECKSUMS]
        if not lists:
            raise InputError(f"{path} has no {CHECKSUMS}. Give a file that simlab archive wrote.")
        for entry in entries:
            (into / entry.filename).parent.mkdir(parents=True, exist_ok=True)
            try:
                with archive.open(entry) as source, (into / entry.filename).open("xb") as target:
                    shutil.copyfileobj(source, target)
            except (*_DAMAGE, FileExistsError) as error:
                raise DamagedArchiveError(
                    f"{entry.filename} cannot be unpacked ({error})."
                ) from None
    return (into / min(lists, key=len)).parent


def alterations(folder: Path) -> tuple[int, dict[str, str]]:
    """How many files are listed; and each that has changed, is missing or was added."""
    if (folder / CHECKSUMS).stat().st_size > MAX_CHECKSUM_BYTES:
        raise InputError(f"{CHECKSUMS} is over the limit of {MAX_CHECKSUM_BYTES:,} bytes.")
    lines = (folder / CHECKSUMS).read_bytes().decode("utf-8-sig", "replace").splitlines()
    matches = (re.fullmatch(r"([0-9a-f]{64}) [ *](?:\./)?(.+)", line) for line in lines)
    listed = {match[2]: match[1] for match in matches if match}
    listed.pop(CHECKSUMS, None)
    present, altered = _names_in(folder), {}
    for name in present:
        if name not in listed:
            altered[name] = "was added"
        elif (folder / name).is_symlink() or checksum(folder / name) != listed[name]:
            altered[name] = "has changed"
    return len(listed), altered | dict.fromkeys(sorted(listed.keys() - set(present)), "is missing")


def _names_in(folder: Path) -> list[str]:
    names = (path.relative_to(folder).as_posix() for path in _files_under(folder))
    return sorted(name for name in names if name != CHECKSUMS and not _LITTER.search(name))


def _files_under(folder: Path) -> Iterator[Path]:
    for path in folder.iterdir():
        if path.is_dir() and not path.is_symlink():
            yield from _files_under(path)
        else:
            yield path


def _check_entries(entries: list[zipfile.ZipInfo], path: Path) -> None:
    size = sum(entry.file_size for entry in entries)
    if len(entries) > MAX_FILES or size > MAX_BYTES:
        raise InputError(
            f"{path} is over the limit of {MAX_FILES:,} files or {MAX_BYTES:,} bytes. If you trust "
            "it, unpack it yourself and give the folder."
        )
    if size > max(MAX_SHRINKAGE * path.stat().st_size, SMALL_BYTES):
        raise InputError(
            f"{path} would unpack to over {MAX_SHRINKAGE} times its size. If you trust it, unpack "
            "it yourself and give the folder."
        )
    for entry in entries:
        parts = entry.filename.split("/")
        # A backslash or a colon is another folder or drive on Windows.
        leads_out = {"", ".."} & set(parts) or re.search(r"[\\:]", entry.filename)
        if leads_out or stat.S_ISLNK(entry.external_attr >> 16):
            raise InputError(
                f"{path} has the entry {entry.filename!r:.200}, which could lead out of its "
                "folder. simlab archive writes no such entry, so nothing was unpacked."
            )
        if entry.flag_bits & 1 or entry.compress_type not in (
            zipfile.ZIP_STORED,
            zipfile.ZIP_DEFLATED,
        ):
            raise InputError(f"{path} has a password or an unusual method. Unpack it first.")
