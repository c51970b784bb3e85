"""What a user may say about how a file is to be read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields

from dgp.errors import InputError

# A file is read whole into memory. The limit holds both for the file and for what it unpacks to.
MAX_FILE_BYTES = 500_000_000
# The key in a frame's attrs that has, for each column, the word for each code.
VALUE_LABELS = "value_labels"

_LINE_RANGE = re.compile(r"\s*(?P<first>[0-9]{1,9})\s*(?:-\s*(?P<last>[0-9]{1,9})\s*)?")


@dataclass(frozen=True)
class Reading:
    """The choices of how to read a file. Each but the last two is a flag of the same name."""

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None  # also chooses a file in an archive, or a table in an R workspace
    date_format: str | None = None
    missing: Sequence[str] = ()
    row_names: bool = False
    header_row: int | None = None
    keep_rows: bool = False
    drop_rows: Sequence[range] = ()

    # Only a table of firms is searched for rows that are not firms.
    has_firms: bool = True
    # The frame's attrs get the value labels of these columns.
    labelled: Sequence[str] = ()

    def is_dropped(self, lines: Sequence[int]) -> list[bool]:
        """Mark the rows that ``drop_rows`` names. ``lines`` are the rows' numbers in messages."""
        for dropped in self.drop_rows:
            if not any(line in dropped for line in lines):
                raise InputError(
                    f"the file has no data in row {dropped.start}. Check it.", "--drop-rows"
                )
        return [any(line in dropped for dropped in self.drop_rows) for line in lines]


_CHOSEN_BY_COMMANDS = ("has_firms", "labelled")
# The names of the choices that a user may make.
CHOICES = tuple(field.name for field in fields(Reading) if field.name not in _CHOSEN_BY_COMMANDS)


def line_ranges(lines: object) -> list[range]:
    """Read the value of --drop-rows, which is a text or a list of numbers.

    >>> line_ranges("3,7-9")
    [range(3, 4), range(7, 10)]
    """
    text = ",".join(map(str, lines)) if isinstance(lines, list | tuple | range) else str(lines)
    ranges = []
    for item in filter(None, text.split(",")):
        match = _LINE_RANGE.fullmatch(item)
        if not match:
            raise InputError(f"{item!r:.40} is not valid. Give numbers, as in 3,7-9.", "drop_rows")
        first = int(match["first"])
        last = int(match["last"]) if match["last"] else first
        ranges.append(range(first, last + 1))
    return ranges
