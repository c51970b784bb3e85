"""An R function that can be called as a Python estimator."""

import inspect
import keyword
import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError, suggest
from simlab.bridges.r_files import RCode
from simlab.bridges.r_process import RError, RProcess
from simlab.bridges.r_results import as_estimate
from simlab.errors import CrashError
from simlab.estimate import Estimate

CONTRACT = (
    "An estimator in R returns a fitted model, a named vector, or "
    "list(params = c(mu = 1), std_errors = c(mu = 0.1))."
)
# R's set.seed takes one of R's integers, of which this is the largest.
MAX_SEED = 2**31 - 1

# Each option of an R function is shown to Python like this, under the option's own name.
_OPTION = inspect.Parameter("option", inspect.Parameter.KEYWORD_ONLY, default=None)

# The functions of one file share a process.
_processes: weakref.WeakValueDictionary[RCode, RProcess] = weakref.WeakValueDictionary()


class RFunction:
    """Calls an R function on each sample, and makes an Estimate of what it returns.

    It declares the R function's options, so that a misspelt one is caught before any work.
    """

    def __init__(self, code: RCode, name: str) -> None:
        self._code = code
        self.__name__ = name
        self._process = _processes.setdefault(code, RProcess(code))

        arguments = self._argument_names()
        # The first argument takes the data.
        options = {argument: _OPTION for argument in arguments[1:] if argument != "..."}
        takes_any_option = "..." in arguments
        # dgp.settings reads this, which may have names that no Python signature could.
        self.setting_names = {self: (options, takes_any_option)}
        self.__signature__ = self._signature_with(options)

    def __reduce__(self) -> tuple[Any, ...]:
        return RFunction, (self._code, self.__name__)

    def __call__(
        self, data: pd.DataFrame, /, *, rng: np.random.Generator, **options: Any
    ) -> Estimate:
        seed = int(rng.integers(MAX_SEED))
        result = self._process.request(
            "fit", name=self.__name__, data=data, options=options, seed=seed
        )
        try:
            return as_estimate(result)
        except TypeError as error:
            raise InputError(f"{CONTRACT} {error}") from None

    def _argument_names(self) -> list[str]:
        """Ask R for the names of the function's arguments. It must exist, and have some."""
        name = self.__name__
        file, _ = self._code.files[0]
        try:
            description = self._process.request("describe", name=name)
        except (RError, CrashError) as error:
            raise InputError(f"running {file} failed: {error}") from None
        assert description

        arguments, functions = description.items
        if arguments is None:
            raise InputError(f"{file} has no function {name!r}. {suggest(name, functions.items)}")
        if not arguments.items:
            raise InputError(f"{name} in {file} takes no argument. Its first must be the data.")
        return arguments.items

    def _signature_with(self, options: Iterable[str]) -> inspect.Signature:
        """The signature of a call, with each option whose name Python allows and does not use."""
        call_parameters = inspect.signature(self.__call__).parameters
        data, rng, other_options = call_parameters.values()
        named_options = [
            _OPTION.replace(name=name)
            for name in options
            if name.isidentifier() and not keyword.iskeyword(name) and name not in call_parameters
        ]
        return inspect.Signature([data, rng, *named_options, other_options])
