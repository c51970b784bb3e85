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

MAX_FILE_BYTES = 5_000_000
MAX_CELLS = 10_000
MAX_DGPS = 100
MAX_ESTIMATORS = 100
MAX_REPLICATIONS = 10_000_000
MAX_FITS = 200_000_000
USUAL_REPLICATIONS = 1000

Replications = Annotated[int, Field(ge=1, le=MAX_REPLICATIONS)]
TheirReplications = Annotated[int, Field(ge=2)]
Decimals = Annotated[int, Field(ge=0, le=15)]
Level = Annotated[float, Field(gt=0, lt=1)]
Label = Annotated[str, Field(min_length=1, max_length=200)]
Estimands = Annotated[dict[Label, Annotated[str, Field(max_length=2000)]], Field(max_length=200)]
Schema = TypeVar("Schema", bound=BaseModel)


class Section(BaseModel):
    """A table with fixed keys."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class Function(BaseModel):
    """A DGP or an estimator; its other keys are the function's own."""

    model_config = ConfigDict(extra="allow", strict=True)

    name: Any

    @field_validator("name")
    @classmethod
    def _text_or_function(cls, name: Any) -> str | Callable[..., Any]:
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
    """Stop a cell once the Monte Carlo error of a measure is at most ``target``."""

    target: Annotated[float, Field(gt=0)]
    measure: Literal["bias", "mean", "sd", "rmse", "coverage", "rejection_rate"] = "bias"
    parameters: list[str] = []
    first_check: Annotated[int, Field(ge=10)] = 100


class Solve(Section):
    """Find the value of a setting at which a measure reaches ``target``. ``level`` is a test's."""

    setting: str
    between: list[int | float]
    measure: str
    parameter: str = ""
    target: float
    level: Level = DEFAULT_LEVEL

    @field_validator("between", mode="before")
    @classmethod
    def _two_ends(cls, ends: Any) -> Any:
        is_pair = isinstance(ends, list) and len(ends) == 2
        if not (is_pair and all(type(end) in (int, float) for end in ends)):
            raise ValueError("it should be two numbers, as in [20, 2000]")
        if not -math.inf < ends[0] < ends[1] < math.inf:
            raise ValueError("the smaller number should come first, and both be finite")
        return ends


class PublishedEntry(Section):
    """Where a study's published figures are, and what a CSV file of them does not say."""

    source: str
    tables: list[str] = []
    citation: str | None = None
    replications: TheirReplications | None = None
    decimals: Decimals | None = None


class MeasureChoices(Section):
    """The share trimmed from each end, the estimator that others are held to, and the null cell."""

    trim: Annotated[float, Field(ge=0, lt=0.5)] = 0.05
    reference: str | None = None
    null: dict[str, Any] = {}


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
    replications: Replications = USUAL_REPLICATIONS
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
    def _not_a_tests_level(cls, level: float) -> float:
        if level < 0.5:
            raise ValueError(
                f"it is the level of intervals, so for {1 - level:.0%} give {1 - level:g}"
            )
        return level

    def processes(self) -> dict[str, Function]:
        """The DGPs, by where they stand in the file."""
        if self.dgp and self.dgps:
            raise InputError("the study has [dgp] too. Write each DGP as [[dgps]].", "dgps")
        if not (self.dgp or self.dgps):
            raise InputError("this key is missing. Add it, or [[dgps]] for several.", "dgp")
        numbered: dict[str, Function] = {f"dgps[{k}]": d for k, d in enumerate(self.dgps, 1)}
        return {"dgp": self.dgp} if self.dgp else numbered


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file, however an editor saved it."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"the file is over the limit of {MAX_FILE_BYTES:,} bytes. Is it a study?")
    try:
        return tomllib.loads(decode(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n"))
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
        # A misspelt key is also a missing one, and the spelling is the cause.
        error = min(failure.errors(), key=lambda e: e["type"] != "extra_forbidden")
    location = error["loc"]
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in location).lstrip(".")
    if error["type"] == "extra_forbidden":
        problem = f"unknown key. {suggest(location[-1], _keys_at(schema, location[:-1]))}"
    elif error["type"] == "missing":
        near = [k for k in error["input"] if f"'{location[-1]}'" in suggest(k, [location[-1]])]
        problem = "this key is missing. " + (f"Is {near[0]!r} meant for it?" if near else "Add it.")
    elif error["type"] == "too_long":
        problem = f"too many entries. The limit is {error['ctx']['max_length']}."
    elif error["type"] == "model_type":
        problem = f"{error['input']!r:.60} is not valid: it should be a table of keys and values."
    else:
        problem = describe(error)
    raise InputError(problem, key)


def _keys_at(schema: Any, location: tuple[int | str, ...]) -> list[str]:
    for part in location:
        if part in schema.model_fields:
            schema = _section_in(schema.model_fields[part].annotation) or schema
    return list(schema.model_fields)


def _section_in(annotation: Any) -> Any:
    if typing.get_origin(annotation) is None:
        return annotation if hasattr(annotation, "model_fields") else None
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)
