"""What a user may say about how a file is to be read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields

from dgp.errors import InputError

# This holds both for a file and for what it unpacks to.
MAX_FILE_BYTES = 500_000_000
# The key in a frame's attrs that has, for each column, the word for each code.
VALUE_LABELS = "value_labels"


@dataclass(frozen=True)
class Reading:
    """``sheet`` also chooses a file in an archive, or a table in an R workspace.

    The last two are a command's own choices. Only a table that ``has_firms`` is searched for rows
    that are none. The frame's ``attrs`` get the value labels of the columns that are ``labelled``.
    """

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    date_format: str | None = None
    missing: Sequence[str] = ()
    row_names: bool = False
    header_row: int | None = None
    keep_rows: bool = False
    drop_rows: Sequence[range] = ()
    has_firms: bool = True
    labelled: Sequence[str] = ()

    def is_dropped(self, lines: Sequence[int]) -> list[bool]:
        """For each of a file's rows, by the number that messages give it."""
        for wanted in self.drop_rows:
            if not any(line in wanted for line in lines):
                raise InputError(
                    f"the file has no data in row {wanted.start}. Check it.", "--drop-rows"
                )
        return [any(line in wanted for wanted in self.drop_rows) for line in lines]


# What a user may choose.
CHOICES = tuple(field.name for field in fields(Reading))[:-2]


def line_ranges(given: object) -> list[range]:
    """From a list of numbers, or a text.

    >>> line_ranges("3,7-9")
    [range(3, 4), range(7, 10)]
    """
    text = ",".join(map(str, given)) if isinstance(given, list | tuple | range) else str(given)
    ranges = []
    for item in filter(None, text.split(",")):
        if not (ends := re.fullmatch(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?", item)):
            raise InputError(f"{item!r:.40} is not valid. Give numbers, as in 3,7-9.", "drop_rows")
        ranges.append(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
    return ranges
