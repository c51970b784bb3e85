"""Unpacks gzip, bzip2, xz, zip and tar, within the size limit."""

import bz2
import functools
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable
from pathlib import PurePosixPath
from typing import Any

from dgp.errors import InputError
from simlab.data.limits import check_size, chosen_part

MAX_LAYERS = 3

_STREAMS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_NOT_DATA = re.compile(
    r"(^|/)(__MACOSX|\.[^/.])|(^|/)(read_?me|licen[cs]e)[^/]*$|\.(pdf|md)$", re.I
)
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)


def unpacked(raw: bytes, wanted: str | None) -> tuple[bytes, str | None]:
    """The innermost file, and ``wanted`` unless it was the name of a file in an archive."""
    for _ in range(MAX_LAYERS + 1):
        try:
            inner, wanted = _one_layer(raw, wanted)
        except _DAMAGE as error:
            raise InputError(f"the archive is damaged ({error}). Get or save it again.") from None
        if inner is None:
            return raw, wanted
        raw = inner
    raise InputError(f"the file is packed more than {MAX_LAYERS} times over. Unpack it first.")


def _one_layer(raw: bytes, wanted: str | None) -> tuple[bytes | None, str | None]:
    for signature, opener in _STREAMS.items():
        if re.match(signature, raw):
            return _bounded(lambda o=opener: o(io.BytesIO(raw))), wanted  # type: ignore[misc]
    if raw.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(raw))
        parts = {part.filename: part for part in archive.infolist() if not part.is_dir()}
        if parts.keys() & {"[Content_Types].xml", "mimetype"}:  # a workbook
            check_size(sum(part.file_size for part in parts.values()))
            return None, wanted
        name, wanted = _member(parts, wanted)
        check_size(parts[name].file_size)
        # zipfile bounds its memory only under the usual method.
        if parts[name].flag_bits & 1 or parts[name].compress_type not in (0, zipfile.ZIP_DEFLATED):
            raise InputError("the archive has a password or an unusual method. Unpack it first.")
        return _bounded(functools.partial(archive.open, name)), wanted
    if raw[257:263] in (b"ustar\0", b"ustar "):
        with tarfile.open(fileobj=io.BytesIO(raw)) as bundle:
            files = {file.name: file for file in bundle if file.isfile()}
            name, wanted = _member(files, wanted)
            check_size(files[name].size)
            return _bounded(functools.partial(bundle.extractfile, files[name])), wanted
    return None, wanted


def _member(names: Iterable[str], wanted: str | None) -> tuple[str, str | None]:
    """With one file, ``wanted`` may be a sheet within that."""
    files = [name for name in names if not _NOT_DATA.search(name) or name == wanted]
    matches = [name for name in files if wanted in (name, PurePosixPath(name).name)]
    if len(matches) == 1:
        return matches[0], None
    return chosen_part(files, None if len(files) == 1 else wanted, "archive", "file"), wanted


def _bounded(opened: Callable[[], Any]) -> bytes:
    """Measure first, keeping nothing, since a few kilobytes can unpack to gigabytes."""
    size = 0
    with opened() as stream:
        while chunk := stream.read(1 << 20):
            check_size(size := size + len(chunk))
    with opened() as stream:
        return bytes(stream.read(size))
