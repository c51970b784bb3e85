"""manifest.json: which study a folder holds, and what made each series of results in it."""

import json
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, Field, ValidationError

from dgp.errors import InputError
from simlab.atomic import write_atomically
from simlab.study.identity import digest
from simlab.study.model import Study
from simlab.study.published import Figure
from simlab.study.schema import Precision, Replications

FORMAT = 1
FILE_NAME = "manifest.json"

# Keys become folder names, so a manifest from elsewhere must not be able to point outside.
Key = Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]


class CellEntry(BaseModel):
    """A cell's grid values, how many replications it is to have, and its series by label."""

    values: dict[str, Any]
    replications: Replications
    series: dict[str, Key]


class Environment(BaseModel):
    """The versions under which some of the results were computed."""

    first_used: str
    versions: dict[str, str]


class Manifest(BaseModel):
    """``recipes`` also covers series that the study no longer uses; their shards are kept."""

    format: int = FORMAT
    title: str
    study_folder: str
    replications: int
    timeout: float | None
    precision: Precision | None
    cells: list[CellEntry]
    recipes: dict[Key, dict[str, Any]]
    citation: str
    figures: list[Figure]
    environments: list[Environment] = []

    @classmethod
    def of(cls, study: Study) -> Self:
        """The manifest of a study that has no results yet."""
        recipes, cells = {}, []
        for cell in study.cells:
            series = {}
            for estimator in study.estimators:
                recipe = study.recipe(cell, estimator)
                series[estimator.label] = key = digest(recipe)
                recipes[key] = recipe
            cells.append(
                CellEntry(values=cell.values, replications=study.replications, series=series)
            )
        return cls(
            title=study.title,
            study_folder=str(study.folder),
            replications=study.replications,
            timeout=study.timeout,
            precision=study.precision,
            cells=cells,
            recipes=recipes,
            citation=study.citation,
            figures=study.figures,
        )

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Read a folder's manifest, or say why it cannot be."""
        path = folder / FILE_NAME
        if not path.is_file():
            raise InputError(f"{folder} holds no run. Give the folder that simlab run wrote to.")
        try:
            content = json.loads(path.read_bytes())
            if content["format"] <= FORMAT:
                return cls.model_validate(content)
        except (ValueError, KeyError, TypeError, ValidationError):
            raise InputError(
                f"{path} is damaged, or is not simlab's. If the folder is a run, move this file "
                "away and run the study again: the stored results will be found and kept."
            ) from None
        raise InputError(
            f"{folder} has store format {content['format']}, and this simlab reads up to "
            f"{FORMAT}. Upgrade simlab."
        )

    def write(self, folder: Path) -> None:
        """Replace the folder's manifest."""
        write_atomically(folder / FILE_NAME, json.dumps(self.model_dump(), indent=1).encode())
