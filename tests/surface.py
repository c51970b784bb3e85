"""Lists the public surface, a fact to a line. Run this file to add new facts to surface.txt."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
import shutil
import tempfile
import typing
from pathlib import Path

from examples import built_in

import simlab
from simlab import cli
from simlab.store.folder import TABLES
from simlab.study import figure, published, schema
from simlab.study.catalog import HOMES, built_ins, bundled

FILE = Path(__file__).with_name("surface.txt")

PACKAGES = ("simlab", "simlab.plots", "dgp")
MODULES = ("dgp.copulas", "dgp.translog", "dgp.draws", "dgp.settings", "dgp.errors")
FUNCTIONS = (
    "simlab.estimators.likelihood_ratio.likelihood_ratio_test",
    "simlab.estimators.quintiles.quintile_comparison",
)


def facts():
    return {*_names(), *_built_ins(), *_flags(), *_keys(), *_columns()}


def frozen():
    return set(FILE.read_text().splitlines())


def _names():
    for name in (*PACKAGES, *MODULES):
        module = importlib.import_module(name)
        defined = [k for k, v in vars(module).items() if getattr(v, "__module__", None) == name]
        for key in module.__all__ if name in PACKAGES else (k for k in defined if k[0] != "_"):
            yield from _described(f"{name}.{key}", getattr(module, key))
    for name in FUNCTIONS:
        module, _, key = name.rpartition(".")
        yield from _described(name, getattr(importlib.import_module(module), key))


def _described(name, value):
    yield name
    is_class = inspect.isclass(value)
    if is_class:
        for key in (key for key in vars(value) if key[0] != "_"):
            yield from _described(f"{name}.{key}", getattr(value, key))
    if inspect.isroutine(value) or (is_class and dataclasses.is_dataclass(value)):
        with contextlib.suppress(TypeError):  # a cached property has no signature
            yield from _parameters(name, inspect.signature(value).parameters.values())


def _parameters(name, parameters):
    for place, p in enumerate(parameters):
        if p.kind is p.POSITIONAL_OR_KEYWORD:
            yield f"{name}({p.name}) in place {place}"
        else:
            yield f"{name}({p.name})"
        if p.default is not p.empty:
            yield f"{name}({p.name}) defaults to {p.default!r}"
        yield from (f"{name}({p.name}) takes {choice!r}" for choice in _choices(p.annotation))


def _choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return typing.get_args(annotation)
    return [choice for part in typing.get_args(annotation) for choice in _choices(part)]


def _built_ins():
    for role, (package, function) in HOMES.items():
        for name in built_ins(role):
            module = built_in(package, name)
            yield from _described(f"{module.__name__}.{function}", getattr(module, function))
    yield from (f"study {name}" for name in bundled())


def _output(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        cli.main(list(map(str, arguments)))
    return out.getvalue()


def _flags():
    for command in cli.COMMANDS:
        usage = _output(command, "--help").partition("\n\n")[0]
        yield f"command {command}"
        yield from (f"command {command} {flag}" for flag in re.findall(r"--[\w-]+", usage))


def _keys():
    for module in (schema, published, figure):
        for name, model in vars(module).items():
            if getattr(model, "__module__", "") == module.__name__:
                for key, field in getattr(model, "model_fields", {}).items():
                    yield f"key {name}.{key}"
                    yield from (f"key {name}.{key} takes {c!r}" for c in _choices(field.annotation))


def _columns():
    with tempfile.TemporaryDirectory() as folder:
        stored = Path(__file__).with_name("stored_runs") / "format_1" / "run"
        run = simlab.load(shutil.copytree(stored, Path(folder, "run")))
        for table in (*TABLES, "estimates", "failures"):
            yield from (f"column {table}.{column}" for column in getattr(run, table))
        data = Path(folder, "data.csv")
        _output("simulate", "cross-section", "--out", data)
        fit = json.loads(_output("fit", "frontier", data, "--formula", "y ~ x1", "--json"))
        yield from (f"fit --json {key}" for key in fit)


if __name__ == "__main__":
    FILE.touch()
    FILE.write_text("".join(f"{line}\n" for line in sorted(frozen() | facts())))
