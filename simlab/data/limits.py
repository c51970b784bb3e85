"""The checks that archives, workbooks and typed files share: their size, and which part to read."""

from collections.abc import Collection

from dgp.errors import InputError, listing, suggest
from simlab.data import reading


def check_size(size: float, unpacked: bool = True) -> None:
    """Refuse a file of too many bytes. ``unpacked`` says that ``size`` is what it unpacks to."""
    if size > reading.MAX_FILE_BYTES:
        subject = "unpacked, the file" if unpacked else "the file"
        raise InputError(
            f"{subject} is over the limit of {reading.MAX_FILE_BYTES // 10**6} MB. Keep only the "
            "columns that the model uses, or read it in Python and fit the frame."
        )


def chosen_part(names: Collection[str], wanted: str | None, whole: str, part: str) -> str:
    """The name of the sheet, file or table that was asked for, or else of the only one.

    ``whole`` and ``part`` are the nouns for messages, such as "workbook" and "sheet".
    """
    if wanted is not None:
        if wanted not in names:
            raise InputError(f"no {part} {wanted!r}. {suggest(wanted, names)}", "--sheet")
        return wanted
    if len(names) > 1:
        raise InputError(f"the {whole} has several {part}s: {listing(names)}. Choose with --sheet.")
    if not names:
        raise InputError(f"the {whole} has no {part} with data. Check that it is the right file.")
    return next(iter(names))
