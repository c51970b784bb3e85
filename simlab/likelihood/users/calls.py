"""Calls a user's model, and says clearly what is wrong with one that breaks its contract.

Wherever a method takes ``values``, that has an array for ``xb`` and for each parameter.
"""

import inspect
import keyword
import pickle
import traceback
from collections.abc import Mapping
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from dgp.errors import InputError, suggest
from simlab.estimate.errors import Role
from simlab.likelihood import indices
from simlab.likelihood.model import Model


class Range(NamedTuple):
    """How the search treats a kind of parameter. A DGP that is given no value takes ``default``."""

    link: indices.Link
    role: Role
    default: float


RANGES = {
    "positive": Range(indices.LOG, "scale", 1.0),
    "nonnegative": Range(indices.LOG, "scale", 1.0),
    "real": Range(indices.IDENTITY, "effect", 0.0),
    "share": Range(indices.LOGIT, "shape", 0.5),
    "correlation": Range(indices.ATANH, "effect", 0.0),
}
# The arguments that precede the parameters in each method.
_LEADING_ARGUMENTS = {
    "logpdf": "y, xb",
    "posterior": "y, xb",
    "derivatives": "y, xb",
    "draw": "rng, xb",
}
_RESERVED_NAMES = ("self", "y", "xb", "rng", "Intercept")
# NumPy's codes for floats, signed and unsigned integers, and booleans.
_NUMERIC_DTYPE_KINDS = "fiub"


class Calls:
    """A user's model whose declaration has been checked, and whose results are checked.

    For each parameter, ``kinds`` has the name of its range, and ``ranges`` has the range itself.
    """

    def __init__(self, model: type[Model]) -> None:
        self.model = model
        self.name = model.__name__
        self.kinds = _declared_kinds(model)
        self.ranges = {name: RANGES[kind] for name, kind in self.kinds.items()}

        if not self.has("logpdf"):
            definition = self._definition_of("logpdf")
            raise InputError(f"{self.name} has no log density. Write {definition}.")
        try:
            self._instance = model()
        except TypeError:
            problem = f"{self.name} must be made without arguments. Put its settings in the class."
            raise InputError(problem) from None
        for method in _LEADING_ARGUMENTS:
            if self.has(method):
                self._check_signature(method)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the model by value, as its file may not be importable where a fit is unpickled."""
        return _restored, (cloudpickle.dumps(self.model),)

    def has(self, method: str) -> bool:
        """Whether the user has written this method."""
        return getattr(self.model, method) is not getattr(Model, method)

    def logpdf(self, y: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Each row's log density."""
        return self._as_column(self._call("logpdf", y, values), len(y), "logpdf")

    def columns(self, method: str, y: np.ndarray, values: Mapping[str, np.ndarray]) -> dict:
        """The named columns that the method ``posterior`` or ``derivatives`` returns."""
        return self._as_columns(self._call(method, y, values), len(y), method)

    def draw(self, rng: np.random.Generator, values: Mapping[str, np.ndarray]) -> tuple[Any, dict]:
        """Draw the response, and any latent columns."""
        result = self._call("draw", rng, values)
        if isinstance(result, tuple) and len(result) == 2:
            y, latent = result
        else:
            y, latent = result, {}

        n_rows = len(values["xb"])
        y = self._as_column(y, n_rows, "draw")
        if not np.isfinite(y).all():
            raise InputError(f"{self.name}.draw gave a response that is not finite. Mend it.")
        return y, self._as_columns(latent, n_rows, "draw")

    def start(self, y: np.ndarray, xb: np.ndarray) -> dict[str, np.ndarray]:
        """The model's own starting values, each inside its range."""
        if not self.has("start"):
            return {}
        result = self._call("start", y, {"xb": xb})
        values = self._as_columns(result, len(y), "start", allows_scalars=True)
        self.require_known(values, "start")

        for name in values.keys() & self.ranges:
            low, high = self.ranges[name].link.limits
            if not ((low < values[name]) & (values[name] < high)).all():
                raise InputError(
                    f"{self.name}.start must put {name} strictly between {low:g} and {high:g}."
                )
        return values

    def require_known(self, names: Mapping[str, Any], method: str) -> None:
        """Check that a method's result names only xb and the parameters."""
        valid_names = ["xb", *self.kinds]
        for name in names:
            if name not in valid_names:
                problem = f"{self.name}.{method} names {name!r}, which is no parameter."
                raise InputError(f"{problem} {suggest(name, valid_names)}")

    def _check_signature(self, method: str) -> None:
        try:
            signature = inspect.signature(getattr(self._instance, method))
            signature.bind(None, None, **dict.fromkeys(self.kinds))
        except TypeError as error:
            raise InputError(
                f"{self.name}.{method} does not take the model's parameters ({error}). Write "
                f"{self._definition_of(method)}."
            ) from None

    def _definition_of(self, method: str) -> str:
        """The line with which the user should begin a method."""
        arguments = ", ".join(["self", _LEADING_ARGUMENTS[method], *self.kinds])
        return f"def {method}({arguments})"

    def _call(self, method: str, y_or_rng: Any, values: Mapping[str, np.ndarray]) -> Any:
        """Call one of the user's methods on copies, since it may well write to its arguments."""
        parameters = {name: value.copy() for name, value in values.items()}
        if isinstance(y_or_rng, np.ndarray):
            y_or_rng = y_or_rng.copy()
        try:
            return getattr(self._instance, method)(y_or_rng, parameters.pop("xb"), **parameters)
        except Exception as error:
            raise InputError(self._failure_message(method, error)) from error

    def _failure_message(self, method: str, error: Exception) -> str:
        _, *user_frames = traceback.extract_tb(error.__traceback__)  # the first frame is _call's
        location = f" at line {user_frames[0].lineno}" if user_frames else ""
        problem = f"{self.name}.{method} failed{location}: {type(error).__name__}: {error}"

        remedy = "Mend it."
        if "array" in str(error):
            remedy = (
                "Each argument is an array with a value for each row, so use numpy's functions."
            )
        return f"{problem.rstrip('.')}. {remedy}"

    def _as_column(self, result: Any, n_rows: int, source: str) -> np.ndarray:
        """A result as a float for each row. ``source`` names it in the message if it is not."""
        values = np.asarray(result)
        if values.shape == (n_rows,) and values.dtype.kind in _NUMERIC_DTYPE_KINDS:
            return values.astype(float, copy=False)

        if result is None:
            description = "None"
        elif values.ndim == 0:
            description = f"one {type(result).__name__}"
        else:
            description = f"an array of shape {values.shape} and type {values.dtype}"
        raise InputError(
            f"{self.name}.{source} must give one number for each of the {n_rows:,} rows, and not "
            f"their sum. It gave {description}."
        )

    def _as_columns(
        self, result: Any, n_rows: int, method: str, allows_scalars: bool = False
    ) -> dict:
        """A result as named columns. If it ``allows_scalars``, one number stands for all rows."""
        if not isinstance(result, Mapping):
            raise InputError(
                f"{self.name}.{method} must give a dict of names. It gave {type(result).__name__}."
            )
        columns = {}
        for name, values in result.items():
            if allows_scalars and np.ndim(values) == 0:
                values = np.full(n_rows, values)
            columns[str(name)] = self._as_column(values, n_rows, f"{method}, for {name!r},")
        return columns


def _declared_kinds(model: type[Model]) -> dict[str, str]:
    """The model's ``parameters``, once their names and ranges have been checked."""
    attribute = f"{model.__name__}.parameters"
    if not isinstance(model.parameters, Mapping):
        raise InputError(f"{attribute} must map names to ranges, as in {{'scale': 'positive'}}.")

    for name, kind in model.parameters.items():
        is_name = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
        if not is_name or name in _RESERVED_NAMES:
            raise InputError(
                f"{attribute} cannot have {name!r}, as no argument can be called so. Rename it."
            )
        if not (isinstance(kind, str) and kind in RANGES):
            raise InputError(
                f"{attribute} gives {name} the range {kind!r}. {suggest(kind, RANGES)}"
            )
    return dict(model.parameters)


def _restored(pickled_model: bytes) -> Calls:
    return Calls(pickle.loads(pickled_model))
