"""What a calibration found out about the real data, kept beside its run."""

from pathlib import Path
from typing import Self

import pandas as pd
from pydantic import BaseModel, ConfigDict, ValidationError

from simlab.data.writers import write_table
from simlab.errors import RunError
from simlab.safety.atomic_writes import write_atomically
from simlab.safety.paths import inside

FILE_NAME = "calibration.json"
CHECKS = "checks.csv"


class _Record(BaseModel):
    """A model that writes NaN and infinity as text, since JSON has no such numbers."""

    model_config = ConfigDict(ser_json_inf_nan="strings")


class Check(_Record):
    """One comparison of the data with the fit's samples.

    ``finding`` says what it means that the check failed.
    """

    check: str
    observed: float
    p_value: float
    passed: bool
    finding: str


class Parameter(_Record):
    """A parameter of the fit to the real data, with its own and its resampled standard error.

    ``in_samples`` is its name in the run, or empty if the run's samples say nothing of it.
    """

    name: str
    in_samples: str
    estimate: float
    std_error: float
    resampled_error: float


class Assessment(_Record):
    """The findings of a calibration, as its report needs them.

    ``drawn`` names what was resampled, as "the 247 values of FARM". ``lead`` has what the verdict
    must add, and ``advice`` leads to the ``command`` to try next. There is no command if no remedy
    works. ``holds`` says what can be concluded despite any fault.
    """

    has_model: bool
    drawn: str
    n_resamples: int
    n_refitted: int
    parameters: list[Parameter]
    checks: list[Check]
    lead: list[str]
    notes: list[str]
    advice: str
    command: str
    holds: list[str] = []

    def table(self) -> pd.DataFrame:
        """The checks as a table, with a row for each."""
        columns = ["check", "observed", "p_value", "passed"]
        return pd.DataFrame([check.model_dump() for check in self.checks], columns=columns)

    def write(self, folder: Path) -> None:
        """Write this into a run's folder, and the checks as a table of their own."""
        write_table(self.table(), inside(folder, CHECKS))
        write_atomically(inside(folder, FILE_NAME), self.model_dump_json(indent=1).encode())

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """Read a folder's assessment, or return None if its run is not a calibration."""
        path = folder / FILE_NAME
        if not path.is_file():
            return None
        try:
            return cls.model_validate_json(path.read_bytes())
        except ValidationError:
            raise RunError(
                f"{path} is damaged. Run the same calibrate command to write it "
                "again, or delete it to report the run alone."
            ) from None
