"""manifest.json: which study a folder holds, and what made each series of results in it."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, Field

from dgp.errors import InputError
from simlab.safety.atomic_writes import write_atomically
from simlab.safety.paths import relative
from simlab.store.parts import WHOLE, Part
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
# A manifest from elsewhere that is nested more deeply could overflow the stack of its readers.
MAX_DEPTH = 100
# Indenting is several times slower, and nobody reads the recipes of a large study.
MAX_INDENTED_RECIPES = 200
# The fields of a recipe that hold digests of code.
CODES = ("dgp_code", "estimator_code")

# Keys become folder names, so a manifest from elsewhere must not be able to point outside.
Key = Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]


class _Recipe(BaseModel, strict=True):
    """The fields of a recipe that readers rely on.

    This only checks them. A recipe is kept as it was written, since its digest is a key.
    """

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
    """Series that outlived a change of code, because the replications refitted agreed.

    ``before`` and ``after`` have the digests of the code on either side of the change.
    """

    when: str
    estimator: str
    refitted: int
    before: dict[str, str]
    after: dict[str, str]
    series: list[Key]


class Manifest(BaseModel):
    """The record of a run: its study, its cells, and the recipe of each stored series.

    ``recipes`` also covers series that the study no longer uses; their shards are kept.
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
        """The confidence level of the stored intervals."""
        return float(self.recipe_of(self.cells[0]).get("level", USUAL_COVERAGE))

    def recipe_of(self, cell: CellEntry) -> dict[str, Any]:
        """The recipe of a cell's first series, in which to look up what all of them share."""
        first_key = next(iter(cell.series.values()))
        return self.recipes[first_key]

    def series_keys(self) -> list[str]:
        """The keys of the series that the run shows, cell by cell."""
        return [key for cell in self.cells for key in cell.series.values()]

    def planned(self, index: int) -> tuple[int, int]:
        """The start and stop of the replications that this folder is to have of a cell."""
        if self.pilot is not None and index not in self.pilot:
            return 0, 0
        part = self.part or WHOLE
        return part.share(index, self.cells[index].replications)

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
            key = recipe_key(recipe)
            cells[cell.index].series[estimator.label] = key
            recipes[key] = with_paths(recipe, lambda path: _portable_path(path, study.folder))

        study_folder = "."
        if _uses_files(study):
            study_folder = _portable_path(str(study.folder), folder.resolve())

        return cls(
            title=study.title,
            study_folder=study_folder,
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
                return cls._from_content(content)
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
        indent = 1 if len(self.recipes) <= MAX_INDENTED_RECIPES else None
        text = json.dumps(self.model_dump(), indent=indent)
        write_atomically(folder / FILE_NAME, text.encode(), follow_link=False)

    @classmethod
    def _from_content(cls, content: Any) -> Self:
        """Check a file's parsed JSON, and bring it to the current format."""
        _check_depth(content)
        manifest = cls.model_validate(content)
        if not manifest.labels:  # earlier releases did not list them
            manifest.labels = list(manifest.cells[0].series)

        manifest._check_recipes()
        if not manifest._is_consistent():
            raise ValueError
        if manifest.format == 1:
            manifest._upgrade_from_format_1()
        return manifest

    def _check_recipes(self) -> None:
        """Raise a ValueError or LookupError unless each recipe has what readers rely on."""
        for recipe in self.recipes.values():
            for setting in _Recipe.model_validate(recipe).files:
                if not isinstance(recipe["settings"][setting], str):
                    raise ValueError

    def _is_consistent(self) -> bool:
        """Whether each field refers to others that exist. If not, it may raise a LookupError."""
        indices = range(len(self.cells))
        labels_in_cells = {label for cell in self.cells for label in cell.series}
        return (
            self.format >= 1
            and len(self.cells) > 0
            and all(self._is_valid_cell(cell) for cell in self.cells)
            and sorted(self.labels) == sorted(labels_in_cells)
            and all(self._has_series(figure.cell, figure.estimator) for figure in self.figures)
            and all(set(CODES) == entry.before.keys() == entry.after.keys() for entry in self.kept)
            and all(index in indices for index in self.pilot or ())
            and (self.solve is None or self._cells_suit_search(self.solve))
            and (self.part is None or self.part.is_valid())
        )

    def _is_valid_cell(self, cell: CellEntry) -> bool:
        """Whether a cell has series, each under its recipe's label, and any null cell exists."""
        if not cell.series:
            return False
        if cell.null is not None and cell.null not in range(len(self.cells)):
            return False
        return all(self.recipes[key]["label"] == label for label, key in cell.series.items())

    def _has_series(self, index: int, label: str) -> bool:
        return index in range(len(self.cells)) and label in self.cells[index].series

    def _cells_suit_search(self, goal: Goal) -> bool:
        """Whether a search's measure exists, and every cell has a number for its setting."""
        values = (cell.values[goal.setting] for cell in self.cells)
        return goal.measure in MEASURES and all(isinstance(value, int | float) for value in values)

    def _upgrade_from_format_1(self) -> None:
        """Mark the old digests of code as such, and make the recipes' paths relative.

        The shards need no change. ``study_folder`` stays absolute until the manifest is written.
        """
        self.format = FORMAT
        study_folder = Path(self.study_folder)
        for key, recipe in self.recipes.items():
            marked_digests = {field: format_1.marked(recipe[field]) for field in CODES}
            portable = with_paths(recipe, lambda path: _portable_path(path, study_folder))
            self.recipes[key] = portable | marked_digests

        for environment in self.environments:  # the last one counts, without its patch number
            self.python = environment.versions["python"].rpartition(".")[0]


def _uses_files(study: Study) -> bool:
    """Whether a study has code or data of the user's, and so needs its folder to be found."""
    plugins = [*study.dgps, *(estimator.plugin for estimator in study.estimators)]
    has_code = any(":" in plugin.name for plugin in plugins)
    return has_code or any(cell.files for cell in study.cells)


def _check_depth(content: Any) -> None:
    """Raise a ValueError if parsed JSON is nested too deeply, and use no recursion to find out."""
    containers = [content]
    for _ in range(MAX_DEPTH):
        deeper = []
        for container in containers:
            items = container.values() if isinstance(container, dict) else container
            deeper += [item for item in items if isinstance(item, dict | list)]
        containers = deeper
    if containers:
        raise ValueError


def _portable_path(path: str, start: Path) -> str:
    """A path relative to ``start``. If no way leads there, it is only the file's name."""
    if not Path(path).is_absolute():
        return path
    return relative(path, start) or Path(path).name
