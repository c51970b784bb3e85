"""What a user may say about how a file is to be read."""

from collections.abc import Sequence
from dataclasses import dataclass

# This holds both for a file and for what it unpacks to.
MAX_FILE_BYTES = 500_000_000


@dataclass(frozen=True)
class Reading:
    """``sheet`` also chooses a file in an archive, or a table in an R workspace."""

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    date_format: str | None = None
    missing: Sequence[str] = ()
    row_names: bool = False
