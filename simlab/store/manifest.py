"""manifest.json: which study a folder holds, and what made each series of results in it."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, Field

from dgp.errors import InputError
from simlab.safety.atomic_writes import write_atomically
from simlab.safety.paths import relative
from simlab.store.parts import MAX_PARTS, WHOLE, Part
from simlab.study import format_1
from simlab.study.figure import Figure
from simlab.study.identity import recipe_key, with_paths
from simlab.study.measure_names import MEASURES, USUAL_COVERAGE
from simlab.study.model import Study
from simlab.study.schema import Analysis, Level, Precision, Replications
from simlab.study.solve_goal import Goal

FORMAT = 2
FILE_NAME = "manifest.json"
PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
MAX_DEPTH = 100
CODES = ("dgp_code", "estimator_code")

# Keys become folder names, so a manifest from elsewhere must not be able to point outside.
Key = Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]


class _Recipe(BaseModel, strict=True):
    """What readers rely on. A recipe is kept as it was written, since its digest is a key."""

    seed: int
    common_random_numbers: bool
    grid: dict[str, Any]
    label: str
    dgp: str
    dgp_code: str
    settings: dict[str, Any]
    estimator: str
    estimator_code: str
    options: dict[str, Any]
    files: dict[str, str] = {}
    versions: dict[str, int] = {}
    level: Level = USUAL_COVERAGE


class CellEntry(BaseModel):
    """A cell's grid values, how many replications it is to have, and its series by label.

    ``null`` is the index of the cell that gives its tests their critical values.
    """

    values: dict[str, Any]
    replications: Replications
    series: dict[str, Key]
    null: int | None = None


class Environment(BaseModel):
    """The versions under which some of the results were computed."""

    first_used: str
    versions: dict[str, str]


class Kept(BaseModel):
    """Series that outlived a change of code, because the replications refitted agreed."""

    when: str
    estimator: str
    refitted: int
    before: dict[str, str]
    after: dict[str, str]
    series: list[Key]


class Manifest(BaseModel):
    """``recipes`` also covers series that the study no longer uses; their shards are kept.

    ``study_folder`` is relative to the run's folder, and paths in recipes to ``study_folder``.
    ``python`` is the version under which the digests of code were taken. ``imported`` names the
    file of a run that was made elsewhere. A run with a ``part`` is only that share of its study,
    and a ``pilot`` only those cells. With ``solve``, the cells are those that its search has tried.
    ``study_file`` is the name of the study's file, if it had one.
    """

    format: int = FORMAT
    title: str
    study_folder: str
    python: str = PYTHON
    replications: int
    timeout: float | None
    precision: Precision | None
    cells: list[CellEntry]
    recipes: dict[Key, dict[str, Any]]
    citation: str
    figures: list[Figure]
    environments: list[Environment] = []
    kept: list[Kept] = []
    analysis: Analysis = Analysis()
    labels: list[str] = []
    imported: str = ""
    part: Part | None = None
    pilot: list[int] | None = None
    solve: Goal | None = None
    is_searching: bool = False
    study_file: str = ""

    @property
    def level(self) -> float:
        """That of the stored intervals."""
        return float(self.recipe_of(self.cells[0]).get("level", USUAL_COVERAGE))

    def recipe_of(self, cell: CellEntry) -> dict[str, Any]:
        """That of the cell's first series, for what all of its series share."""
        return self.recipes[next(iter(cell.series.values()))]

    def planned(self, index: int) -> tuple[int, int]:
        """The replications that this folder is to have of a cell."""
        if self.pilot is not None and index not in self.pilot:
            return 0, 0
        return (self.part or WHOLE).share(index, self.cells[index].replications)

    def _check(self) -> Self:
        """Raise a ValueError or LookupError unless each part refers to others that exist."""
        self.labels = self.labels or list(self.cells[0].series)
        for recipe in self.recipes.values():
            paths = (recipe["settings"][key] for key in _Recipe.model_validate(recipe).files)
            if not all(isinstance(path, str) for path in paths):
                raise ValueError
        series = [pair for cell in self.cells for pair in cell.series.items()]
        cells = range(len(self.cells))
        sound = (
            all(self.recipes[key]["label"] == label for label, key in series)
            and sorted(self.labels) == sorted({label for label, _ in series})
            and all(
                cell.series and (cell.null is None or cell.null in cells) for cell in self.cells
            )
            and all(
                f.cell in cells and f.estimator in self.cells[f.cell].series for f in self.figures
            )
            and all(set(CODES) == kept.before.keys() == kept.after.keys() for kept in self.kept)
            and all(index in cells for index in self.pilot or ())
            and (self.solve is None or self._has_a_search(self.solve))
            and (self.part is None or 1 <= self.part.number <= self.part.total <= MAX_PARTS)
        )
        if not (sound and self.cells and self.format >= 1):
            raise ValueError
        return self

    def _has_a_search(self, goal: Goal) -> bool:
        values = (cell.values[goal.setting] for cell in self.cells)
        return goal.measure in MEASURES and all(isinstance(v, int | float) for v in values)

    @classmethod
    def of(cls, study: Study, folder: Path) -> Self:
        """The manifest of a study that has no results yet, and is to be stored in a folder."""
        cells = [
            CellEntry(
                values=cell.values,
                replications=study.replications_of(cell),
                series={},
                null=cell.null,
            )
            for cell in study.cells
        ]
        recipes = {}
        for cell, estimator in study.series():
            recipe = study.recipe(cell, estimator)
            cells[cell.index].series[estimator.label] = key = recipe_key(recipe)
            recipes[key] = with_paths(recipe, lambda path: _relative(path, study.folder))
        plugins = (*study.dgps, *(estimator.plugin for estimator in study.estimators))
        has_files = any(":" in p.name for p in plugins) or any(c.files for c in study.cells)
        return cls(
            title=study.title,
            study_folder=_relative(str(study.folder), folder.resolve()) if has_files else ".",
            replications=study.replications,
            timeout=study.timeout,
            precision=study.precision,
            cells=cells,
            recipes=recipes,
            citation=study.citation,
            figures=study.figures,
            analysis=study.analysis,
            solve=study.goal,
            is_searching=study.goal is not None,
            study_file=study.file.name if study.file else "",
            labels=[estimator.label for estimator in study.estimators],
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
                _limit_depth(content)
                manifest = cls.model_validate(content)._check()
                return manifest._from_format_1() if manifest.format == 1 else manifest
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise InputError(
                f"{path} is damaged, or is not simlab's. If the folder is a run, move this file "
                "away and run the study again: the stored results will be found and kept."
            ) from None
        raise InputError(
            f"{folder} has store format {content['format']}, and this simlab reads up to "
            f"{FORMAT}. Upgrade simlab."
        )

    def settings(self, cell: CellEntry) -> dict[str, Any]:
        """All that a cell's DGP was given, and the DGP's label if the study has several."""
        return cell.values | dict(self.recipe_of(cell)["settings"])

    def write(self, folder: Path) -> None:
        """Replace the folder's manifest."""
        # Indenting is several times slower, and nobody reads the recipes of a large study.
        text = json.dumps(self.model_dump(), indent=1 if len(self.recipes) <= 200 else None)
        write_atomically(folder / FILE_NAME, text.encode(), follow_link=False)

    def _from_format_1(self) -> Self:
        """Its shards need no change. Its ``study_folder`` stays absolute until it is written."""
        self.format, home = FORMAT, Path(self.study_folder)
        for key, recipe in self.recipes.items():
            codes = {part: format_1.marked(recipe[part]) for part in CODES}
            self.recipes[key] = with_paths(recipe, lambda path: _relative(path, home)) | codes
        for environment in self.environments:
            self.python = environment.versions["python"].rpartition(".")[0]
        return self


def _limit_depth(content: Any) -> None:
    level = [content]
    for _ in range(MAX_DEPTH):
        parts = (found.values() if isinstance(found, dict) else found for found in level)
        level = [item for part in parts for item in part if isinstance(item, dict | list)]
    if level:
        raise ValueError


def _relative(path: str, start: Path) -> str:
    return (relative(path, start) or Path(path).name) if Path(path).is_absolute() else path
