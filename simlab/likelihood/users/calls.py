"""Calls a user's model, and says clearly what is wrong with one that breaks its contract."""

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
    """What a kind of parameter is to the search. A DGP that is not given one takes ``usual``."""

    link: indices.Link
    role: Role
    usual: float


RANGES = {
    "positive": Range(indices.LOG, "scale", 1.0),
    "nonnegative": Range(indices.LOG, "scale", 1.0),
    "real": Range(indices.IDENTITY, "effect", 0.0),
    "share": Range(indices.LOGIT, "shape", 0.5),
    "correlation": Range(indices.ATANH, "effect", 0.0),
}
# The arguments that precede the parameters in each method.
_FIRST = {"logpdf": "y, xb", "posterior": "y, xb", "derivatives": "y, xb", "draw": "rng, xb"}
_RESERVED = ("self", "y", "xb", "rng", "Intercept")


class Calls:
    """A model whose declaration has been checked. ``ranges`` has each parameter's."""

    def __init__(self, model: type[Model]) -> None:
        self.model, self.name = model, model.__name__
        self.kinds = _kinds_of(model)
        self.ranges = {name: RANGES[kind] for name, kind in self.kinds.items()}
        if not self.has("logpdf"):
            raise InputError(f"{self.name} has no log density. Write {self._form('logpdf')}.")
        try:
            self._instance = model()
        except TypeError:
            problem = f"{self.name} must be made without arguments. Put its settings in the class."
            raise InputError(problem) from None
        for method in filter(self.has, _FIRST):
            try:
                signature = inspect.signature(getattr(self._instance, method))
                signature.bind(None, None, **dict.fromkeys(self.kinds))
            except TypeError as error:
                raise InputError(
                    f"{self.name}.{method} does not take the model's parameters ({error}). Write "
                    f"{self._form(method)}."
                ) from None

    def __reduce__(self) -> tuple[Any, ...]:
        """A fit keeps its model, whose file may not be importable where the fit is unpickled."""
        return _restored, (cloudpickle.dumps(self.model),)

    def has(self, method: str) -> bool:
        """Whether the model has its own."""
        return getattr(self.model, method) is not getattr(Model, method)

    def logpdf(self, y: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """``values`` has xb and the parameters."""
        return self._rows(self._call("logpdf", y, values), len(y), "logpdf")

    def columns(self, method: str, y: np.ndarray, values: Mapping[str, np.ndarray]) -> dict:
        """The result of ``posterior`` or of ``derivatives``."""
        return self._named(self._call(method, y, values), len(y), method)

    def draw(self, rng: np.random.Generator, values: Mapping[str, np.ndarray]) -> tuple[Any, dict]:
        """The response, and any latent columns."""
        result, n = self._call("draw", rng, values), len(values["xb"])
        y, latent = result if isinstance(result, tuple) and len(result) == 2 else (result, {})
        y = self._rows(y, n, "draw")
        if not np.isfinite(y).all():
            raise InputError(f"{self.name}.draw gave a response that is not finite. Mend it.")
        return y, self._named(latent, n, "draw")

    def start(self, y: np.ndarray, xb: np.ndarray) -> dict[str, np.ndarray]:
        """The model's own starting values, each inside its range."""
        if not self.has("start"):
            return {}
        values = self._named(self._call("start", y, {"xb": xb}), len(y), "start", repeats=True)
        self.require_known(values, "start")
        for name in values.keys() & self.ranges:
            low, high = self.ranges[name].link.limits
            if not ((low < values[name]) & (values[name] < high)).all():
                raise InputError(
                    f"{self.name}.start must put {name} strictly between {low:g} and {high:g}."
                )
        return values

    def require_known(self, names: Mapping[str, Any], method: str) -> None:
        """Check that a method named only xb and the parameters."""
        known = ["xb", *self.kinds]
        for name in names:
            if name not in known:
                problem = f"{self.name}.{method} names {name!r}, which is no parameter."
                raise InputError(f"{problem} {suggest(name, known)}")

    def _call(self, method: str, first: Any, values: Mapping[str, np.ndarray]) -> Any:
        """It gets copies, since a model may well write to its arguments."""
        parameters = {name: value.copy() for name, value in values.items()}
        first = first.copy() if isinstance(first, np.ndarray) else first
        try:
            return getattr(self._instance, method)(first, parameters.pop("xb"), **parameters)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)[1:]
            where = f" at line {frames[0].lineno}" if frames else ""
            hint = "Each argument is an array with a value for each row, so use numpy's functions."
            remedy = hint if "array" in str(error) else "Mend it."
            problem = f"{self.name}.{method} failed{where}: {type(error).__name__}: {error}"
            raise InputError(f"{problem.rstrip('.')}. {remedy}") from error

    def _rows(self, result: Any, n: int, what: str) -> np.ndarray:
        values = np.asarray(result)
        if values.shape != (n,) or values.dtype.kind not in "fiub":
            arrived = f"an array of shape {values.shape} and type {values.dtype}"
            if not values.shape:
                arrived = "None" if result is None else f"one {type(result).__name__}"
            raise InputError(
                f"{self.name}.{what} must give one number for each of the {n:,} rows, and not "
                f"their sum. It gave {arrived}."
            )
        return values.astype(float, copy=False)

    def _named(self, result: Any, n: int, method: str, repeats: bool = False) -> dict:
        """If it ``repeats``, one number stands for all rows."""
        if not isinstance(result, Mapping):
            arrived = type(result).__name__
            raise InputError(f"{self.name}.{method} must give a dict of names. It gave {arrived}.")
        return {
            str(name): self._rows(
                np.full(n, values) if repeats and np.ndim(values) == 0 else values,
                n,
                f"{method}, for {name!r},",
            )
            for name, values in result.items()
        }

    def _form(self, method: str) -> str:
        return f"def {method}({', '.join(['self', _FIRST[method], *self.kinds])})"


def _kinds_of(model: type[Model]) -> dict[str, str]:
    where = f"{model.__name__}.parameters"
    if not isinstance(model.parameters, Mapping):
        raise InputError(f"{where} must map names to ranges, as in {{'scale': 'positive'}}.")
    for name, kind in model.parameters.items():
        is_name = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
        if not is_name or name in _RESERVED:
            raise InputError(
                f"{where} cannot have {name!r}, as no argument can be called so. Rename it."
            )
        if not (isinstance(kind, str) and kind in RANGES):
            raise InputError(f"{where} gives {name} the range {kind!r}. {suggest(kind, RANGES)}")
    return dict(model.parameters)


def _restored(pickled: bytes) -> Calls:
    return Calls(pickle.loads(pickled))
