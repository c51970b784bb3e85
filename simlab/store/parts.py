"""The fixed share of a study that one of N jobs computes."""

import re
from typing import Any, NamedTuple, Self

from dgp.errors import InputError

# A merge goes through every part, so this guards against a mistyped N.
MAX_PARTS = 10_000


class Part(NamedTuple):
    """Part ``number`` of ``total``, counted from 1."""

    number: int
    total: int

    @classmethod
    def parse(cls, part: Any) -> Self:
        """Read a part that is given as "3/7" or as (3, 7)."""
        text = "/".join(map(str, part)) if isinstance(part, tuple | list) else str(part)
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
        if match:
            parsed = cls(number=int(match[1]), total=int(match[2]))
            if parsed.is_valid():
                return parsed
        raise InputError(
            f"{text!r:.40} is not valid. Give K/N, as in 3/7, with K from 1 to N and N at most "
            f"{MAX_PARTS:,}. A job array must count from 1 too.",
            "part",
        )

    def is_valid(self) -> bool:
        """Whether a study can have such a part."""
        return 1 <= self.number <= self.total <= MAX_PARTS

    def share(self, cell: int, replications: int) -> tuple[int, int]:
        """The start and stop of this part's replications, in the cell with this index.

        The blocks rotate between cells, to even out their sizes.

        >>> [Part(k, 3).share(0, 10) for k in (1, 2, 3)], Part(3, 3).share(1, 10)
        ([(0, 3), (3, 6), (6, 10)], (0, 3))
        """
        block = (self.number - 1 + cell) % self.total
        start = replications * block // self.total
        stop = replications * (block + 1) // self.total
        return start, stop

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"


WHOLE = Part(1, 1)
