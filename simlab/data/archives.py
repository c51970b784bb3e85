"""Unpacks gzip, bzip2, xz, zip and tar, within the size limit.

Throughout, ``wanted`` is the value of --sheet. It may name a file in an archive, or else a sheet or
a table within the file that is unpacked.
"""

import bz2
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

# This allows a compressed file in a .tar.gz, and stops an archive that contains itself.
MAX_LAYERS = 3
# A stream is measured in pieces of this size, so that measuring it takes little memory.
CHUNK_BYTES = 1 << 20

ZIP_SIGNATURE = b"PK\x03\x04"
# zipfile keeps to a file's declared size, and so bounds its memory, only under these methods.
BOUNDED_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)

_ZIP_ENCRYPTED_FLAG = 1
# Excel and OpenDocument workbooks are zip files that hold one of these.
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}
_TAR_SIGNATURES = (b"ustar\0", b"ustar ")
_TAR_SIGNATURE_OFFSET = 257
_OPENERS_BY_SIGNATURE: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
# Hidden files and documentation, which an archive often has beside its data.
_NOT_DATA = re.compile(
    r"(^|/)(__MACOSX|\.[^/.])|(^|/)(read_?me|licen[cs]e)[^/]*$|\.(pdf|md)$", re.I
)
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)


def unpacked(raw: bytes, wanted: str | None) -> tuple[bytes, str | None]:
    """Return the innermost file, and ``wanted`` unless it was the name of a file in an archive."""
    for _ in range(MAX_LAYERS + 1):
        try:
            inner, wanted = _unpack_layer(raw, wanted)
        except _DAMAGE as error:
            raise InputError(f"the archive is damaged ({error}). Get or save it again.") from None
        if inner is None:
            return raw, wanted
        raw = inner
    raise InputError(f"the file is packed more than {MAX_LAYERS} times over. Unpack it first.")


def _unpack_layer(raw: bytes, wanted: str | None) -> tuple[bytes | None, str | None]:
    """Return the file inside, or None if ``raw`` is not packed, and what is still wanted."""
    for signature, opener in _OPENERS_BY_SIGNATURE.items():
        if re.match(signature, raw):
            return _decompress(raw, opener), wanted
    if raw.startswith(ZIP_SIGNATURE):
        return _unpack_zip(raw, wanted)
    if raw.startswith(_TAR_SIGNATURES, _TAR_SIGNATURE_OFFSET):
        return _unpack_tar(raw, wanted)
    return None, wanted


def _decompress(raw: bytes, opener: Callable[..., Any]) -> bytes:
    return _read_within_limit(lambda: opener(io.BytesIO(raw)))


def _unpack_zip(raw: bytes, wanted: str | None) -> tuple[bytes | None, str | None]:
    """As ``_unpack_layer``, for a zip file. A workbook is measured, but left packed."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    members = {member.filename: member for member in archive.infolist() if not member.is_dir()}
    if members.keys() & _WORKBOOK_MEMBERS:
        check_size(sum(member.file_size for member in members.values()))
        return None, wanted

    name, wanted = _choose_member(members, wanted)
    member = members[name]
    check_size(member.file_size)
    if member.flag_bits & _ZIP_ENCRYPTED_FLAG or member.compress_type not in BOUNDED_ZIP_METHODS:
        raise InputError("the archive has a password or an unusual method. Unpack it first.")
    return _read_within_limit(lambda: archive.open(name)), wanted


def _unpack_tar(raw: bytes, wanted: str | None) -> tuple[bytes, str | None]:
    with tarfile.open(fileobj=io.BytesIO(raw)) as archive:
        members = {member.name: member for member in archive if member.isfile()}
        name, wanted = _choose_member(members, wanted)
        check_size(members[name].size)
        return _read_within_limit(lambda: archive.extractfile(members[name])), wanted


def _choose_member(names: Iterable[str], wanted: str | None) -> tuple[str, str | None]:
    """Return the name of the file to unpack, and what is still wanted within it."""
    data_files = [name for name in names if not _NOT_DATA.search(name) or name == wanted]
    matches = [name for name in data_files if wanted in (name, PurePosixPath(name).name)]
    if len(matches) == 1:
        return matches[0], None
    if len(data_files) == 1:  # what is wanted may be a sheet of the only file
        return data_files[0], wanted
    return chosen_part(data_files, wanted, "archive", "file"), wanted


def _read_within_limit(open_stream: Callable[[], Any]) -> bytes:
    """Read a stream. It is measured first, since a few kilobytes can unpack to gigabytes."""
    size = 0
    with open_stream() as stream:
        while chunk := stream.read(CHUNK_BYTES):
            size += len(chunk)
            check_size(size)
    with open_stream() as stream:
        return bytes(stream.read(size))
