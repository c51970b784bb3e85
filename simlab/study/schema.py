"""The keys of a study file, and the reading of any TOML file against such a schema."""

import math
import tomllib
import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from dgp.errors import InputError, suggest
from dgp.settings import describe
from simlab.data.decoding import decode
from simlab.study.measure_names import DEFAULT_LEVEL, USUAL_COVERAGE

# A larger file is probably data that were named by mistake.
MAX_FILE_BYTES = 5_000_000
# These refuse, before any work, a study so large that it is probably a slip, such as an extra zero.
MAX_CELLS = 10_000
MAX_DGPS = 100
MAX_ESTIMATORS = 100
MAX_REPLICATIONS = 10_000_000
MAX_FITS = 200_000_000

DEFAULT_REPLICATIONS = 1000
# A paper's figure has a Monte Carlo error only if it rests on this many replications.
MIN_PUBLISHED_REPLICATIONS = 2
# A float holds no more digits than this.
MAX_DECIMALS = 15

Replications = Annotated[int, Field(ge=1, le=MAX_REPLICATIONS)]
PublishedReplications = Annotated[int, Field(ge=MIN_PUBLISHED_REPLICATIONS)]
Decimals = Annotated[int, Field(ge=0, le=MAX_DECIMALS)]
Level = Annotated[float, Field(gt=0, lt=1)]
Label = Annotated[str, Field(min_length=1, max_length=200)]
Estimands = Annotated[dict[Label, Annotated[str, Field(max_length=2000)]], Field(max_length=200)]
Schema = TypeVar("Schema", bound=BaseModel)


class Section(BaseModel):
    """A TOML table with fixed keys, whose values are never converted to another type."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class Function(BaseModel):
    """The table of a DGP or an estimator. Its other keys are the function's own keywords."""

    model_config = ConfigDict(extra="allow", strict=True)

    name: Any

    @field_validator("name")
    @classmethod
    def _require_text_or_function(cls, name: Any) -> str | Callable[..., Any]:
        if not (isinstance(name, str) or callable(name)):
            raise ValueError("it should be text or a function")
        return name


class EstimatorEntry(Function):
    """One ``[[estimators]]`` table."""

    label: Label | None = None


class DgpEntry(Function):
    """One ``[[dgps]]`` table."""

    label: Label | None = None


class Precision(Section):
    """``[precision]``: stop a cell once a measure's Monte Carlo error is at most ``target``."""

    target: Annotated[float, Field(gt=0)]
    measure: Literal["bias", "mean", "sd", "rmse", "coverage", "rejection_rate"] = "bias"
    parameters: list[str] = []
    first_check: Annotated[int, Field(ge=10)] = 100


class Solve(Section):
    """``[solve]``: find the value of a setting at which a measure reaches ``target``."""

    setting: str
    between: list[int | float]
    measure: str
    parameter: str = ""
    target: float
    level: Level = DEFAULT_LEVEL  # of a test

    @field_validator("between", mode="before")
    @classmethod
    def _require_two_ends(cls, ends: Any) -> Any:
        is_pair = isinstance(ends, list) and len(ends) == 2
        if not (is_pair and all(type(end) in (int, float) for end in ends)):
            raise ValueError("it should be two numbers, as in [20, 2000]")
        low, high = ends
        if not -math.inf < low < high < math.inf:
            raise ValueError("the smaller number should come first, and both be finite")
        return ends


class PublishedEntry(Section):
    """``[published]``: where a paper's figures are, and what a CSV file of them does not say."""

    source: str
    tables: list[str] = []
    citation: str | None = None
    replications: PublishedReplications | None = None
    decimals: Decimals | None = None


class MeasureChoices(Section):
    """``[measures]``: the choices that some measures need."""

    trim: Annotated[float, Field(ge=0, lt=0.5)] = 0.05  # the share cut from each end
    reference: str | None = None  # the estimator that the others are compared with
    null: dict[str, Any] = {}  # the settings under which the tests' null hypothesis holds


class Layout(Section):
    """One ``[[tables]]`` table. ``each`` has the keys that split it into several."""

    name: Annotated[str, Field(max_length=200)] = ""
    title: str = ""
    rows: list[str] = []
    columns: list[str] = []
    each: list[str] = []
    measures: list[str] = []
    parameters: list[str] = []
    only: dict[str, Any] = {}
    level: Level = DEFAULT_LEVEL
    published: bool = False
    errors: bool = True


Layouts = Annotated[list[Layout], Field(max_length=100)]


class Analysis(Section):
    """What a study asks of its stored results. A change to it refits nothing."""

    estimands: Estimands = {}
    measures: MeasureChoices = MeasureChoices()
    tables: Layouts = []


class StudyFile(Section):
    """A whole study file."""

    title: str = ""
    replications: Replications = DEFAULT_REPLICATIONS
    seed: Annotated[int, Field(ge=0)] = 0
    common_random_numbers: bool = False
    timeout: Annotated[float, Field(gt=0)] | None = None
    stop_early: bool = True
    level: Level = USUAL_COVERAGE
    dgp: Function | None = None
    dgps: Annotated[list[DgpEntry], Field(max_length=MAX_DGPS)] = []
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    cells: list[dict[str, Any]] = []
    estimators: Annotated[list[EstimatorEntry], Field(min_length=1, max_length=MAX_ESTIMATORS)]
    precision: Precision | None = None
    solve: Solve | None = None
    published: PublishedEntry | None = None
    estimands: Estimands = {}
    measures: MeasureChoices = MeasureChoices()
    tables: Layouts = []

    @field_validator("level")
    @classmethod
    def _refuse_level_of_a_test(cls, level: float) -> float:
        if level < 0.5:
            raise ValueError(
                f"it is the level of intervals, so for {1 - level:.0%} give {1 - level:g}"
            )
        return level

    def processes(self) -> dict[str, Function]:
        """The tables of the DGPs, by their place in the file, such as "dgp" or "dgps[2]"."""
        if self.dgp and self.dgps:
            raise InputError("the study has [dgp] too. Write each DGP as [[dgps]].", "dgps")
        if not (self.dgp or self.dgps):
            raise InputError("this key is missing. Add it, or [[dgps]] for several.", "dgp")
        if self.dgp:
            return {"dgp": self.dgp}
        return {f"dgps[{number}]": entry for number, entry in enumerate(self.dgps, 1)}


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file, however an editor saved it."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"the file is over the limit of {MAX_FILE_BYTES:,} bytes. Is it a study?")
    text = decode(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"this is not valid TOML: {error}. Text needs straight quotes, decimals a point, "
            "and true and false lower case."
        ) from None


def validate(schema: type[Schema], content: Mapping[str, Any]) -> Schema:
    """Check content against a schema. The error names the first key at fault."""
    try:
        return schema.model_validate(content)
    except ValidationError as failure:
        errors = failure.errors()

    # A misspelt key is both unknown and missing, and the spelling is the cause.
    unknown_keys = [error for error in errors if error["type"] == "extra_forbidden"]
    error = (unknown_keys or errors)[0]
    raise InputError(_problem_of(error, schema), _key_at(error["loc"]))


def _key_at(location: tuple[int | str, ...]) -> str:
    """Write pydantic's location of an error as a key, in which lists count from 1.

    >>> _key_at(("estimators", 0, "label"))
    'estimators[1].label'
    """
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    return "".join(parts).lstrip(".")


def _problem_of(error: Any, schema: type[BaseModel]) -> str:
    """Put one of pydantic's errors in the terms of a study file."""
    if error["type"] == "extra_forbidden":
        *section, key = error["loc"]
        return f"unknown key. {suggest(key, _keys_allowed_in(schema, section))}"
    if error["type"] == "missing":
        *_, key = error["loc"]
        similar_keys = [other for other in error["input"] if f"'{key}'" in suggest(other, [key])]
        remedy = f"Is {similar_keys[0]!r} meant for it?" if similar_keys else "Add it."
        return f"this key is missing. {remedy}"
    if error["type"] == "too_long":
        return f"too many entries. The limit is {error['ctx']['max_length']}."
    if error["type"] == "model_type":
        return f"{error['input']!r:.60} is not valid: it should be a table of keys and values."
    return describe(error)


def _keys_allowed_in(schema: Any, location: list[int | str]) -> list[str]:
    """The keys of the table that lies at a location within a schema."""
    for part in location:
        if part in schema.model_fields:
            schema = _schema_in(schema.model_fields[part].annotation) or schema
    return list(schema.model_fields)


def _schema_in(annotation: Any) -> Any:
    """The first pydantic model within an annotation such as ``list[Layout] | None``, if any."""
    if typing.get_origin(annotation) is None:
        return annotation if hasattr(annotation, "model_fields") else None
    for argument in typing.get_args(annotation):
        if schema := _schema_in(argument):
            return schema
    return None
