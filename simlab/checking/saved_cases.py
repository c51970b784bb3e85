"""A failing case on disk, as a folder that ``simlab check`` replays."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import pyarrow
from pydantic import BaseModel, ConfigDict

from dgp.errors import InputError
from simlab.checking.findings import Case, Finding
from simlab.data.writers import write_table
from simlab.safety.atomic_writes import write_atomically
from simlab.safety.paths import inside, subfolder
from simlab.study import schema

CASE, ROWS, ROWS_AS_TEXT = "case.json", "data.parquet", "data.csv"


class SavedCase(BaseModel):
    """The code is that of a ``study``, or an ``estimator``. Paths start at the case's folder."""

    model_config = ConfigDict(extra="forbid")

    study: str | None = None
    estimator: str | None = None
    options: dict[str, Any] = {}
    subject: str
    kind: Literal["DGP", "estimator", "model"]
    property: str
    seed: int
    seconds: float
    timeout: float
    sample: int
    change: dict[str, Any]
    has_rows: bool

    def case(self, folder: Path) -> Case:
        """With its rows, if it has any."""
        return Case(self.sample, self.change, read_rows(folder) if self.has_rows else None)


def folder_for(out: Path, finding: Finding) -> Path:
    """Labels that differ only in case or in punctuation get different folders."""
    name = re.sub(r"[^a-z0-9]+", "-", finding.subject.lower()).strip("-")[:40]
    if name != finding.subject:
        name += "-" + hashlib.sha256(finding.subject.encode(errors="replace")).hexdigest()[:4]
    return subfolder(out, f"failures/{name.lstrip('-')}-{finding.property}")


def write_rows(folder: Path, rows: pd.DataFrame) -> bool:
    """As text to look at, and exactly for the replay. False if their types cannot be stored."""
    write_table(rows, inside(folder, ROWS_AS_TEXT))
    try:
        write_atomically(inside(folder, ROWS), rows.to_parquet())
    except (ValueError, pyarrow.ArrowException):
        return False
    return True


def read_rows(folder: Path) -> pd.DataFrame:
    """Those that were saved."""
    try:
        return pd.read_parquet(folder / ROWS)
    except (OSError, pyarrow.ArrowException):
        raise InputError(f"{folder / ROWS} is missing or damaged. Run the check again.") from None


def write_case(folder: Path, case: SavedCase) -> None:
    """As JSON, which a person can read."""
    write_atomically(inside(folder, CASE), case.model_dump_json(indent=2).encode())


def folder_of_case(path: Path) -> Path | None:
    """None, unless the path is a saved case or its folder."""
    folder = path.parent if path.name == CASE else path
    return folder if (folder / CASE).is_file() else None


def read_case(folder: Path) -> SavedCase:
    """However an editor may have saved it."""
    try:
        return schema.validate(SavedCase, json.loads((folder / CASE).read_bytes()))
    except (ValueError, IndexError) as error:
        problem = f"{folder / CASE} is not a saved case ({str(error).rstrip('.')})."
        raise InputError(f"{problem} Run the check again.") from None
