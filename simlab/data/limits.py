"""The errors that every kind of container shares."""

from collections.abc import Collection

from dgp.errors import InputError, listing, suggest
from simlab.data import reading


def check_size(size: float, unpacked: bool = True) -> None:
    """Refuse a file that is too large."""
    if size > reading.MAX_FILE_BYTES:
        raise InputError(
            f"{'unpacked, ' * unpacked}the file is over the limit of "
            f"{reading.MAX_FILE_BYTES // 10**6} MB. Keep only the columns that the model uses, or "
            "read it in Python and fit the frame."
        )


def chosen_part(names: Collection[str], wanted: str | None, whole: str, part: str) -> str:
    """The sheet, file or table that was asked for, or else the only one."""
    if wanted is not None and wanted not in names:
        raise InputError(f"no {part} {wanted!r}. {suggest(wanted, names)}", "--sheet")
    if wanted is None and len(names) > 1:
        raise InputError(f"the {whole} has several {part}s: {listing(names)}. Choose with --sheet.")
    if not names:
        raise InputError(f"the {whole} has no {part} with data. Check that it is the right file.")
    return next(iter(names)) if wanted is None else wanted
