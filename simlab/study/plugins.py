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
from simlab.study.sources import OWN_PACKAGES, Source, SourceFinder, read_source
from simlab.study.versions import Use

# In place of a digest: a built-in is known by the version of its results, not by its text.
BUILT_IN = "built-in"

CONTRACTS: dict[Role, str] = {
    "DGP": "A DGP is a function simulate(rng, **settings) that returns "
    "dgp.Sample(data=DataFrame, truth={name: number}).",
    "estimator": "An estimator is a function fit(data, **options) that returns "
    "simlab.Estimate(params={name: number}).",
}


@dataclass(frozen=True)
class Plugin:
    """A DGP or an estimator: ``attribute`` of ``module`` or ``r_code``, or a pickled function.

    ``calls`` has the built-ins that the user's code calls. ``format_1_digests`` is what store
    format 1 called this code, though it may have had another name if ``format_1_unsure``.
    """

    role: Role
    name: str
    digest: str
    module: str = ""
    attribute: str = ""
    pickled: bytes = b""
    sources: dict[str, Source] = field(default_factory=dict)
    folders: tuple[str, ...] = ()
    calls: tuple[Use, ...] = ()
    format_1_digests: tuple[str, ...] = ()
    format_1_unsure: bool = False
    r_code: RCode | None = None

    def uses(self, options: Mapping[str, Any]) -> list[Use]:
        """The built-ins on which its results depend, when it is given these options."""
        return [(self.module, options)] if self.digest == BUILT_IN else list(self.calls)

    def load(self) -> Callable[..., Any]:
        """Import the function. Call this inside ``available``."""
        if self.r_code:
            return RFunction(self.r_code, self.attribute)
        try:
            if self.pickled:
                function = pickle.loads(self.pickled)
            else:
                module = importlib.import_module(self.module)
                function = getattr(module, self.attribute, None)
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = [f for f in frames if f.filename in {s.path for s in self.sources.values()}]
            where = f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""
            raise InputError(
                f"importing {self.name} failed{where}: {type(error).__name__}: {error}"
            ) from error
        if function is None:
            choices = [n for n, v in vars(module).items() if inspect.isfunction(v) or _is_model(v)]
            raise InputError(f"{self.name}: no such function. {suggest(self.attribute, choices)}")
        if _is_model(function):
            from simlab.likelihood.users import functions  # slow to import, and seldom needed

            make = functions.dgp_of if self.role == "DGP" else functions.estimator_of
            return make(function)
        _check_signature(function, self)
        return function

    def hook(self, name: str) -> Any:
        """What a built-in's module may define, such as ``check_data(data, **options)``."""
        built_in = self.module.partition(".")[0] in OWN_PACKAGES
        return getattr(sys.modules[self.module], name, None) if built_in else None


@contextlib.contextmanager
def available(plugins: Iterable[Plugin]) -> Iterator[None]:
    """Make the plugins' modules importable."""
    sources: dict[str, Source] = {}
    folders: list[str] = []
    for plugin in plugins:
        folders += plugin.folders
        for name, source in plugin.sources.items():
            if sources.setdefault(name, source).text != source.text:
                raise InputError(
                    f"{sources[name].path} and {source.path} would both be the module {name!r}. "
                    "Rename one."
                )
    with importable(sources, folders):
        yield


def resolve(name: str | Callable[..., Any], role: Role, folder: Path) -> Plugin:
    """Find a built-in name, a function, or the name of one after a file or a module."""
    if isinstance(name, Model):
        raise InputError(f"give the class {type(name).__name__} itself, without parentheses.")
    if callable(name):
        plugin = _from_function(name, role, folder)
        refuse_altered_constants(plugin.sources)
        return plugin
    if name in built_ins(role):
        return _built_in(name, role)
    location, _, attribute = name.rpartition(":")
    is_r = location.endswith((".R", ".r")) and (folder / Path(location).expanduser()).is_file()
    if is_r and role == "DGP":
        raise InputError("only an estimator can be written in R. Write the DGP in Python.")
    if is_r:
        code = read_r((folder / Path(location).expanduser()).resolve(), folder)
        return Plugin(role, name, code.digest(), attribute=attribute, r_code=code)
    if not location or not (attribute.isidentifier() or location.endswith(".R")):
        raise InputError(
            f"no built-in {role} {name!r}. {suggest(name, built_ins(role))} "
            "Name your own as file.py:function, file.R:function or package.module:function."
        )
    if not location.endswith((".py", ".R")):
        return _from_module(name, role, location, attribute, SourceFinder(folder))
    path = (folder / Path(location).expanduser()).resolve()
    if not path.is_file():
        nearby = sorted(file.name for file in path.parent.glob(f"*{path.suffix}"))
        raise InputError(f"no file {path}. {suggest(path.name, nearby)}")
    # Under a name of its own, a file called dgp.py or random.py hides nothing.
    tag = hashlib.sha256(bytes(path)).hexdigest()[:8]
    module = re.sub(r"\W", "_", f"_{path.stem}_{tag}")
    finder = SourceFinder(path.parent, folder)
    finder.found[module] = read_source(path)
    return _from_module(name, role, module, attribute, finder)


@functools.cache
def _built_in(name: str, role: Role) -> Plugin:
    module = module_of(name, role)
    former = tuple(BUILT_IN_DIGESTS.get(module, ()))
    return Plugin(
        role, name, BUILT_IN, module, HOMES[role][1], format_1_digests=former, format_1_unsure=True
    )


def _from_module(
    name: str, role: Role, module: str, attribute: str, finder: SourceFinder
) -> Plugin:
    top = module.partition(".")[0]
    if finder.find(module) is None and top not in OWN_PACKAGES:
        spec = importlib.util.find_spec(top) if top.isidentifier() else None
        if spec is None:
            raise InputError(
                f"no module {module!r}. Install it, put it beside the study file, or write "
                "file.py:function."
            )
        if spec.origin:
            finder.followed[top] = Path(spec.origin).parents[bool(spec.submodule_search_locations)]
            finder.found.clear()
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
        added = [path for path in _paths_added_by(plugin) if path not in finder.roots]
        if not added:
            return plugin
        finder.roots[:0] = added
        finder.found = {key: source for key, source in finder.found.items() if source}


def _paths_added_by(plugin: Plugin) -> list[Path]:
    """The folders that the user's code puts on sys.path, where more of it may be."""
    if not any(
        re.search(r"\bpath\.(insert|append|extend)\b|sys\.path|addsitedir", s.text)
        for s in plugin.sources.values()
    ):
        return []
    with available([plugin]), contextlib.redirect_stdout(sys.stderr):
        before = list(sys.path)
        plugin.load()
        added = [Path(entry).resolve() for entry in sys.path if entry not in before]
    return [path for path in added if not is_installed(path)]


def _from_function(function: Callable[..., Any], role: Role, folder: Path) -> Plugin:
    finder = SourceFinder(folder)
    if found := importable_name(function):
        module, attribute = found
        short = module.rpartition(".")[2].replace("_", "-")
        if short in built_ins(role) and (module.rpartition(".")[0], attribute) == HOMES[role]:
            return _built_in(short, role)
        file = Path(getattr(sys.modules[module], "__file__", None) or "")
        elsewhere = file.suffix == ".py" and not is_installed(file) and "." not in module
        if elsewhere and finder.find(module) is None:  # loaded from a folder not on the path
            return resolve(f"{file}:{attribute}", role, folder)
        return _from_module(":".join(found), role, module, attribute, finder)
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    try:
        pickled = dumps(function)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to workers ({error}). Let it create such objects itself."
        ) from error
    digest, imported = object_digest(function)
    used, bytecode = UsedSource(finder, imported), object_digest(function, format_1=True)[0]
    return Plugin(
        role,
        name,
        digest + used.digest(),
        pickled=pickled,
        sources=finder.closure(module for module, _ in imported),
        folders=tuple(map(str, finder.roots)),
        calls=tuple(used.built_ins()),
        format_1_digests=tuple(bytecode + text for text in used.format_1_digests()),
        format_1_unsure=used.format_1_saw_more(),
    )


def model_behind(function: Callable[..., Any]) -> type[Model] | None:
    """The user's model that a loaded plugin was made from, if it was."""
    model = getattr(function, "model", None)
    return model if isinstance(model, type) and issubclass(model, Model) else None


def _is_model(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, Model)


def _check_signature(function: Any, plugin: Plugin) -> None:
    if isinstance(function, type) and hasattr(function, "logpdf"):
        name = function.__name__
        raise InputError(
            f"a likelihood derives from simlab.Model. Write class {name}(simlab.Model)."
        )
    try:
        signature = inspect.signature(function)
        signature.bind_partial(None)
    except (TypeError, ValueError):
        arrived = "takes no positional argument" if callable(function) else "is not a function"
        raise InputError(f"{CONTRACTS[plugin.role]} {plugin.name} {arrived}.") from None
