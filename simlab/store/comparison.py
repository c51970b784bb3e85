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
    """One estimator's fit to the user's data.

    ``slopes`` has each slope's name in the study's samples, by its name here.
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
    """The compared fits, by their estimators' labels.

    ``agreement`` has the rank correlation of each pair of fits' efficiencies.
    """

    fits: dict[str, StoredFit]
    agreement: dict[str, dict[str, float]]

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """Read a folder's comparison, or return None if its run is not one."""
        path = folder / FILE_NAME
        if not path.is_file():
            return None
        try:
            comparison = cls.model_validate(json.loads(path.read_bytes()))
            comparison._check_names()
        except (ValueError, RecursionError):
            raise InputError(
                f"{path} is damaged. Run simlab compare again to rewrite it."
            ) from None
        return comparison

    def write(self, folder: Path) -> None:
        """Replace the folder's file."""
        path = inside(folder, FILE_NAME)
        write_atomically(path, json.dumps(self.model_dump(), indent=1).encode())

    def _check_names(self) -> None:
        """Raise a ValueError unless every name that a report looks up is there."""
        if any(row.keys() != self.agreement.keys() for row in self.agreement.values()):
            raise ValueError
        for fit in self.fits.values():
            if not fit.slopes.keys() <= fit.params.keys() <= fit.intervals.keys():
                raise ValueError
