"""comparison.json: the fits to a user's data that a comparison's study was made from."""

import json
from pathlib import Path
from typing import Self

from pydantic import BaseModel

from dgp.errors import InputError
from simlab.safety.atomic_writes import write_atomically
from simlab.safety.paths import inside

FILE_NAME = "comparison.json"


class StoredFit(BaseModel):
    """``slopes`` has each slope's name in the study's samples, by its name here.

    ``is_whole`` says whether its likelihood is of all the data, as AIC and BIC need.
    """

    params: dict[str, float]
    std_errors: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    statistics: dict[str, float]
    loglik: float | None
    status: str
    notes: list[str]
    slopes: dict[str, str]
    is_whole: bool


class Comparison(BaseModel):
    """``agreement`` has the rank correlation of each pair of fits' efficiencies."""

    fits: dict[str, StoredFit]
    agreement: dict[str, dict[str, float]]

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """None, if the folder is not a comparison's."""
        if not (path := folder / FILE_NAME).is_file():
            return None
        try:
            found = cls.model_validate(json.loads(path.read_bytes()))
            if any(row.keys() != found.agreement.keys() for row in found.agreement.values()):
                raise ValueError
            for fit in found.fits.values():
                if not fit.slopes.keys() <= fit.params.keys() <= fit.intervals.keys():
                    raise ValueError
        except (ValueError, RecursionError):
            raise InputError(
                f"{path} is damaged. Run simlab compare again to rewrite it."
            ) from None
        return found

    def write(self, folder: Path) -> None:
        """Replace the folder's file."""
        write_atomically(
            inside(folder, FILE_NAME), json.dumps(self.model_dump(), indent=1).encode()
        )
