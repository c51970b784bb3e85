"""Resolves the name of a DGP or estimator to code that can be digested and sent to workers."""

import contextlib
import functools
import hashlib
import importlib
import importlib.util
import inspect
import pickle
import re
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dgp.errors import InputError, suggest
from simlab.bridges.r_files import RCode, read_r
from simlab.bridges.r_function import RFunction
from simlab.likelihood.model import Model
from simlab.study.catalog import HOMES, Role, built_ins, module_of
from simlab.study.code_digest import UsedSource
from simlab.study.format_1 import BUILT_IN_DIGESTS
from simlab.study.importer import importable
from simlab.study.installed import is_installed
from simlab.study.live_code import dumps, refuse_altered_constants
from simlab.study.object_digest import importable_name, object_digest
from simlab.study.sources import OWN_PACKAGES, Source, SourceFinder
from simlab.study.versions import Use

# In place of a digest: a built-in is known by the version of its results, not by its text.
BUILT_IN = "built-in"

CONTRACTS: dict[Role, str] = {
    "DGP": "A DGP is a function simulate(rng, **settings) that returns "
    "dgp.Sample(data=DataFrame, truth={name: number}).",
    "estimator": "An estimator is a function fit(data, **options) that returns "
    "simlab.Estimate(params={name: number}).",
}

# Code that has any of these may add folders to sys.path.
_CHANGES_PATH = re.compile(r"\bpath\.(insert|append|extend)\b|sys\.path|addsitedir")


@dataclass(frozen=True)
class Plugin:
    """A DGP or an estimator, in a form that another process can load.

    It is the function ``attribute`` of ``module`` or of ``r_code``, or else it is ``pickled``.
    """

    role: Role
    name: str
    digest: str
    module: str = ""
    attribute: str = ""
    pickled: bytes = b""
    # The user's modules that it needs, by name, and the folders in which those were looked for.
    sources: dict[str, Source] = field(default_factory=dict)
    folders: tuple[str, ...] = ()
    # The built-ins that the user's code calls.
    calls: tuple[Use, ...] = ()
    # The digests that store format 1 gave this code, and whether it may have given yet another.
    format_1_digests: tuple[str, ...] = ()
    format_1_unsure: bool = False
    r_code: RCode | None = None

    def uses(self, options: Mapping[str, Any]) -> list[Use]:
        """The built-ins on which its results depend, when it is given these options."""
        return [(self.module, options)] if self.digest == BUILT_IN else list(self.calls)

    def load(self) -> Callable[..., Any]:
        """Import the function and check its signature. Call this inside ``available``."""
        if self.r_code:
            return RFunction(self.r_code, self.attribute)
        try:
            if self.pickled:
                function = pickle.loads(self.pickled)
            else:
                module = importlib.import_module(self.module)
                function = getattr(module, self.attribute, None)
        except (Exception, SystemExit) as error:
            raise self._import_error(error) from error

        if function is None:
            choices = [
                name
                for name, value in vars(module).items()
                if inspect.isfunction(value) or _is_model(value)
            ]
            raise InputError(f"{self.name}: no such function. {suggest(self.attribute, choices)}")
        if _is_model(function):
            from simlab.likelihood.users import functions  # slow to import, and seldom needed

            if self.role == "DGP":
                return functions.dgp_of(function)
            return functions.estimator_of(function)
        _check_signature(function, self)
        return function

    def hook(self, name: str) -> Any:
        """What a loaded built-in's module defines under a name such as "check_data", or None."""
        package, _, _ = self.module.partition(".")
        if package not in OWN_PACKAGES:
            return None
        return getattr(sys.modules[self.module], name, None)

    def _import_error(self, error: BaseException) -> InputError:
        """Report a failed import, with the last line of the user's own code that it reached."""
        users_files = {source.path for source in self.sources.values()}
        frames = traceback.extract_tb(error.__traceback__)
        users_frames = [frame for frame in frames if frame.filename in users_files]
        location = ""
        if users_frames:
            innermost = users_frames[-1]
            location = f" at {innermost.filename}, line {innermost.lineno}"
        cause = f"{type(error).__name__}: {error}"
        return InputError(f"importing {self.name} failed{location}: {cause}")


@contextlib.contextmanager
def available(plugins: Iterable[Plugin]) -> Iterator[None]:
    """Make the plugins' modules importable for a while."""
    sources: dict[str, Source] = {}
    folders: list[str] = []
    for plugin in plugins:
        folders += plugin.folders
        for name, source in plugin.sources.items():
            first_source = sources.setdefault(name, source)
            if first_source.text != source.text:
                raise InputError(
                    f"{first_source.path} and {source.path} would both be the module {name!r}. "
                    "Rename one."
                )
    with importable(sources, folders):
        yield


def resolve(name: str | Callable[..., Any], role: Role, folder: Path) -> Plugin:
    """Find the code of a DGP or an estimator. Paths are relative to ``folder``.

    ``name`` is a function, a built-in's name, or a text such as "file.py:function",
    "file.R:function" or "package.module:function".
    """
    if isinstance(name, Model):
        raise InputError(f"give the class {type(name).__name__} itself, without parentheses.")
    if callable(name):
        plugin = _from_function(name, role, folder)
        refuse_altered_constants(plugin.sources)
        return plugin
    if name in built_ins(role):
        return _built_in(name, role)

    location, _, attribute = name.rpartition(":")
    if location.endswith((".R", ".r")):
        path = folder / Path(location).expanduser()
        if path.is_file():  # otherwise, a location such as package.r may be a module
            return _from_r_file(name, role, path.resolve(), attribute, folder)

    # A function in R may have a name that Python would not allow.
    if not location or not (attribute.isidentifier() or location.endswith(".R")):
        raise InputError(
            f"no built-in {role} {name!r}. {suggest(name, built_ins(role))} "
            "Name your own as file.py:function, file.R:function or package.module:function."
        )
    if not location.endswith((".py", ".R")):
        return _from_module(name, role, location, attribute, SourceFinder(folder))

    path = (folder / Path(location).expanduser()).resolve()
    if not path.is_file():
        nearby_files = sorted(file.name for file in path.parent.glob(f"*{path.suffix}"))
        raise InputError(f"no file {path}. {suggest(path.name, nearby_files)}")
    return _from_python_file(name, role, path, attribute, folder)


def model_behind(function: Callable[..., Any]) -> type[Model] | None:
    """The user's model that a loaded plugin was made from, or None if it is a plain function."""
    model = getattr(function, "model", None)
    return model if _is_model(model) else None


@functools.cache
def _built_in(name: str, role: Role) -> Plugin:
    module = module_of(name, role)
    _, function_name = HOMES[role]
    return Plugin(
        role,
        name,
        BUILT_IN,
        module,
        function_name,
        format_1_digests=tuple(BUILT_IN_DIGESTS.get(module, ())),
        format_1_unsure=True,
    )


def _from_r_file(name: str, role: Role, path: Path, attribute: str, folder: Path) -> Plugin:
    if role == "DGP":
        raise InputError("only an estimator can be written in R. Write the DGP in Python.")
    code = read_r(path, folder)
    return Plugin(role, name, code.digest(), attribute=attribute, r_code=code)


def _from_python_file(name: str, role: Role, path: Path, attribute: str, folder: Path) -> Plugin:
    # Under a module name of its own, a file called dgp.py or random.py hides nothing.
    path_tag = hashlib.sha256(bytes(path)).hexdigest()[:8]
    module = re.sub(r"\W", "_", f"_{path.stem}_{path_tag}")
    finder = SourceFinder(path.parent, folder)
    finder.add_file(module, path)
    return _from_module(name, role, module, attribute, finder)


def _from_module(
    name: str, role: Role, module: str, attribute: str, finder: SourceFinder
) -> Plugin:
    package, _, _ = module.partition(".")
    if finder.find(module) is None and package not in OWN_PACKAGES:
        _follow_installed(module, finder)

    # The code may add folders to sys.path, and more of it may be found in those.
    while True:
        used = UsedSource(finder, [(module, attribute)])
        plugin = Plugin(
            role,
            name,
            used.digest(),
            module,
            attribute,
            sources=finder.closure([module]),
            folders=tuple(map(str, finder.roots)),
            calls=tuple(used.built_ins()),
            format_1_digests=tuple(used.format_1_digests()),
            format_1_unsure=used.format_1_saw_more(),
        )
        new_roots = [path for path in _paths_added_by(plugin) if path not in finder.roots]
        if not new_roots:
            return plugin
        finder.search_first(new_roots)


def _follow_installed(module: str, finder: SourceFinder) -> None:
    """Let the finder read the installed package that has a module, so that it can be digested."""
    package, _, _ = module.partition(".")
    spec = importlib.util.find_spec(package) if package.isidentifier() else None
    if spec is None:
        raise InputError(
            f"no module {module!r}. Install it, put it beside the study file, or write "
            "file.py:function."
        )
    if spec.origin:
        folder = Path(spec.origin).parent
        if spec.submodule_search_locations:  # the origin is a package's __init__.py
            folder = folder.parent
        finder.follow(package, folder)


def _paths_added_by(plugin: Plugin) -> list[Path]:
    """The folders that the user's code puts on sys.path when it is imported."""
    if not any(_CHANGES_PATH.search(source.text) for source in plugin.sources.values()):
        return []
    with available([plugin]), contextlib.redirect_stdout(sys.stderr):
        path_before = list(sys.path)
        plugin.load()
        added = [Path(entry).resolve() for entry in sys.path if entry not in path_before]
    return [path for path in added if not is_installed(path)]


def _from_function(function: Callable[..., Any], role: Role, folder: Path) -> Plugin:
    """Refer to a function by its name if a worker could import it, and otherwise pickle it."""
    finder = SourceFinder(folder)
    reference = importable_name(function)
    if reference is None:
        return _from_live_function(function, role, finder)

    module, attribute = reference
    package, _, last_part = module.rpartition(".")
    built_in_name = last_part.replace("_", "-")
    if built_in_name in built_ins(role) and (package, attribute) == HOMES[role]:
        return _built_in(built_in_name, role)

    file = Path(getattr(sys.modules[module], "__file__", None) or "")
    is_users_lone_file = file.suffix == ".py" and not is_installed(file) and "." not in module
    if is_users_lone_file and finder.find(module) is None:  # its folder is not on the path
        return resolve(f"{file}:{attribute}", role, folder)
    return _from_module(f"{module}:{attribute}", role, module, attribute, finder)


def _from_live_function(function: Callable[..., Any], role: Role, finder: SourceFinder) -> Plugin:
    """Pickle a function that exists only in this process, as one from a script or notebook does."""
    inner_function = getattr(function, "func", function)  # inside functools.partial
    name = getattr(inner_function, "__name__", type(function).__name__)
    try:
        pickled = dumps(function)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to workers ({error}). Let it create such objects itself."
        ) from error

    # Each digest has two parts: that of the function itself, and that of the code it imports.
    function_digest, imported = object_digest(function)
    used = UsedSource(finder, imported)
    bytecode_digest, _ = object_digest(function, format_1=True)
    return Plugin(
        role,
        name,
        function_digest + used.digest(),
        pickled=pickled,
        sources=finder.closure(module for module, _ in imported),
        folders=tuple(map(str, finder.roots)),
        calls=tuple(used.built_ins()),
        format_1_digests=tuple(bytecode_digest + digest for digest in used.format_1_digests()),
        format_1_unsure=used.format_1_saw_more(),
    )


def _is_model(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, Model)


def _check_signature(function: Any, plugin: Plugin) -> None:
    """Refuse what cannot be called with the data, or the generator, as its first argument."""
    if isinstance(function, type) and hasattr(function, "logpdf"):
        name = function.__name__
        raise InputError(
            f"a likelihood derives from simlab.Model. Write class {name}(simlab.Model)."
        )
    try:
        inspect.signature(function).bind_partial(None)
    except (TypeError, ValueError):
        fault = "takes no positional argument" if callable(function) else "is not a function"
        raise InputError(f"{CONTRACTS[plugin.role]} {plugin.name} {fault}.") from None
