"""An archive on disk: a zip file with a list of its files' checksums."""

import hashlib
import re
import shutil
import stat
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from dgp.errors import InputError
from simlab.safety.atomic_writes import partial_path

# What an archive has at its top: the list of checksums, and two folders.
CHECKSUMS = "SHA256SUMS"
RESULTS = "results"
STUDY = "study"

# An archive may come from anyone. These keep one from filling the disk or the memory.
MAX_FILES = 500_000
MAX_BYTES = 20_000_000_000
MAX_CHECKSUM_BYTES = 200_000_000
# Tables of numbers shrink about tenfold, and a file made to fill a disk a thousandfold.
MAX_SHRINKAGE = 200
# An archive that unpacks to no more than this does no harm, however much it has shrunk.
SMALL_BYTES = 200_000_000

# A zip entry keeps its Unix file mode in the upper half of its external attributes.
_MODE_SHIFT = 16
_PLAIN_FILE_MODE = stat.S_IFREG | 0o644
_ENCRYPTED_FLAG = 1
_PLAIN_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)

# A line as sha256sum writes it.
_CHECKSUM_LINE = re.compile(r"(?P<checksum>[0-9a-f]{64}) [ *](?:\./)?(?P<name>.+)")
# What a file manager or Python leaves in a folder.
_LITTER = re.compile(r"(^|/)(__MACOSX/|__pycache__/|\.DS_Store$|Thumbs\.db$)")
# What zipfile raises for a file that it cannot read.
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


class DamagedArchiveError(Exception):
    """A file in the zip cannot be read back."""


def checksum(path: Path) -> str:
    """A file's SHA-256, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def pack(folder: Path, out: Path) -> None:
    """Add the checksums to a folder, and write it as a zip, whole or not at all."""
    names = _file_names(folder)
    lines = [f"{checksum(folder / name)}  {name}\n" for name in names]
    (folder / CHECKSUMS).write_bytes("".join(lines).encode())

    out.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_path(out)
    try:
        with zipfile.ZipFile(partial, "w") as archive:
            for name in [CHECKSUMS, *names]:
                _add_file(archive, folder / name, name)
        partial.replace(out)
    finally:
        partial.unlink(missing_ok=True)


def _add_file(archive: zipfile.ZipFile, path: Path, name: str) -> None:
    """Add a file without its date or its mode, so that the same files give the same zip."""
    entry = zipfile.ZipInfo(name)
    entry.compress_type = zipfile.ZIP_DEFLATED
    entry.external_attr = _PLAIN_FILE_MODE << _MODE_SHIFT
    entry.file_size = path.stat().st_size
    with path.open("rb") as source, archive.open(entry, "w") as target:
        shutil.copyfileobj(source, target)


def is_archive(path: Path) -> bool:
    """Whether a file is a zip with our list of checksums."""
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return {CHECKSUMS, f"{RESULTS}/manifest.json"} <= set(archive.namelist())
    except _ZIP_ERRORS:
        return False


def unpack(path: Path, into: Path) -> Path:
    """Unpack a zip, and return the folder that has its checksums.

    Every entry is checked before any is written.
    """
    try:
        archive = zipfile.ZipFile(path)
    except (*_ZIP_ERRORS, ValueError):
        problem = "is not a zip file, or is cut short. Give a run's folder, or get the file again."
        raise InputError(f"{path} {problem}") from None

    with archive:
        entries = [
            entry
            for entry in archive.infolist()
            if not (entry.is_dir() or _LITTER.search(entry.filename))
        ]
        _check_size(entries, path)
        for entry in entries:
            _check_entry(entry, path)

        names = [entry.filename for entry in entries]
        checksum_files = [name for name in names if PurePosixPath(name).name == CHECKSUMS]
        if not checksum_files:
            raise InputError(f"{path} has no {CHECKSUMS}. Give a file that simlab archive wrote.")

        for entry in entries:
            _extract(archive, entry, into / entry.filename)

    # An archive that was unpacked and zipped again may lie inside a folder.
    outermost = min(checksum_files, key=len)
    return (into / outermost).parent


def _extract(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with archive.open(entry) as source, path.open("xb") as target:
            shutil.copyfileobj(source, target)
    except (*_ZIP_ERRORS, FileExistsError) as error:
        raise DamagedArchiveError(f"{entry.filename} cannot be unpacked ({error}).") from None


def alterations(folder: Path) -> tuple[int, dict[str, str]]:
    """Compare an unpacked archive with its checksums.

    Return how many files are listed, and by name whether a file "was added", "has changed" or
    "is missing".
    """
    checksums = _listed_checksums(folder)
    present = _file_names(folder)

    altered = {}
    for name in present:
        if name not in checksums:
            altered[name] = "was added"
        elif (folder / name).is_symlink() or checksum(folder / name) != checksums[name]:
            altered[name] = "has changed"
    for name in sorted(checksums.keys() - set(present)):
        altered[name] = "is missing"
    return len(checksums), altered


def _listed_checksums(folder: Path) -> dict[str, str]:
    """The checksums that an unpacked archive lists, by file name."""
    path = folder / CHECKSUMS
    if path.stat().st_size > MAX_CHECKSUM_BYTES:
        raise InputError(f"{CHECKSUMS} is over the limit of {MAX_CHECKSUM_BYTES:,} bytes.")

    checksums = {}
    for line in path.read_bytes().decode("utf-8-sig", "replace").splitlines():
        match = _CHECKSUM_LINE.fullmatch(line)
        if match and match["name"] != CHECKSUMS:
            checksums[match["name"]] = match["checksum"]
    return checksums


def _file_names(folder: Path) -> list[str]:
    """The names of the files under a folder that get a checksum, in order."""
    names = (path.relative_to(folder).as_posix() for path in _files_under(folder))
    return sorted(name for name in names if name != CHECKSUMS and not _LITTER.search(name))


def _files_under(folder: Path) -> Iterator[Path]:
    """Every file at any depth. A link to a folder counts as a file, and is not followed."""
    for path in folder.iterdir():
        if path.is_dir() and not path.is_symlink():
            yield from _files_under(path)
        else:
            yield path


def _check_size(entries: list[zipfile.ZipInfo], path: Path) -> None:
    """Refuse a zip that could fill the disk."""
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


def _check_entry(entry: zipfile.ZipInfo, path: Path) -> None:
    """Refuse an entry that could lead out of its folder, or that is packed in an unusual way."""
    parts = entry.filename.split("/")
    # A backslash or a colon is another folder or drive on Windows.
    leads_out = "" in parts or ".." in parts or re.search(r"[\\:]", entry.filename)
    is_link = stat.S_ISLNK(entry.external_attr >> _MODE_SHIFT)
    if leads_out or is_link:
        raise InputError(
            f"{path} has the entry {entry.filename!r:.200}, which could lead out of its "
            "folder. simlab archive writes no such entry, so nothing was unpacked."
        )

    if entry.flag_bits & _ENCRYPTED_FLAG or entry.compress_type not in _PLAIN_METHODS:
        raise InputError(f"{path} has a password or an unusual method. Unpack it first.")
