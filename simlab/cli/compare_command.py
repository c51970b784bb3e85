"""``simlab compare``, which finds which of several models suits a data file."""

import contextlib
import itertools
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dgp.errors import InputError
from simlab.api.comparing import compare
from simlab.api.fitting import keywords_of
from simlab.api.rivals import OF_PANELS
from simlab.cli import data_file
from simlab.cli.function_flags import add_flags, flag_values, keys_as_flags, value_of
from simlab.cli.parser import Parser
from simlab.data.operators import split_outside_brackets
from simlab.engine.cluster import Where
from simlab.report.terminal import render
from simlab.safety.text import printable
from simlab.study.plugins import available, resolve

DEFAULT_REPS = 100


def main(arguments: Sequence[str]) -> int:
    """Print the answer, the fits side by side, and what each choice costs.

    Exit with 1 if none of the run's fits could be used.
    """
    parser = _parser()
    entries = {}
    all_keywords: dict[str, Any] = {}
    # With no estimators named, the flags are those of the default ones for a panel.
    for label in _estimator_labels(arguments) or OF_PANELS:
        name, option_texts = _name_and_options(label)
        plugin = resolve(name, "estimator", Path.cwd())
        with available([plugin]):
            add_flags(parser, plugin.load(), plugin)

        keywords = keywords_of(plugin)
        all_keywords = keywords | all_keywords  # the first estimator with a keyword defines it
        values = {key: value_of(text, keywords.get(key)) for key, text in option_texts.items()}
        entries[label] = {"name": name} | values

    parsed = parser.read(arguments)
    Where(parsed.workers)  # checked before the fits, which may be slow

    options = flag_values(parsed, all_keywords) | data_file.reading_options(parsed)
    with keys_as_flags(), contextlib.redirect_stdout(sys.stderr):
        run = compare(
            parsed.data,
            entries if parsed.estimators else None,
            parsed.out,
            replications=parsed.reps,
            seed=parsed.seed,
            workers=parsed.workers,
            **options,
        )

    print(render(run), flush=True)
    print(printable(f"\nThe report is {parsed.out / 'report.html'}."), file=sys.stderr)
    return 0 if run.fits["n_used"].any() else 1


def _parser() -> Parser:
    """A parser with the command's own flags, to which the estimators' are still to be added."""
    parser = Parser(
        "compare",
        epilog="Name the estimators to see their flags. Each is given those that it takes.",
    )
    parser.add_argument("data", metavar="DATA", type=Path, help=data_file.FORMATS)
    parser.add_argument(
        "--estimators",
        metavar="A,B",
        help="two or more; one may have options of its own, as in 'frontier(distribution=gamma)' "
        "(default: the usual frontiers for such data)",
    )
    data_file.add_study_flags(parser, DEFAULT_REPS)
    data_file.add_reading_flags(parser)
    return parser


def _estimator_labels(arguments: Sequence[str]) -> list[str]:
    """The items of --estimators, which must be known before the other flags can be read."""
    words = []
    for argument in arguments:
        if argument.startswith("--estimators="):
            words += argument.split("=", maxsplit=1)
        else:
            words.append(argument)

    lists = [
        value
        for flag, value in itertools.pairwise(words)
        if flag == "--estimators" and not value.startswith("-")
    ]
    return split_outside_brackets(",".join(lists), ",") if lists else []


def _name_and_options(label: str) -> tuple[str, dict[str, str]]:
    """Split a label such as frontier(distribution=gamma) into the name and each option's text."""
    match = re.fullmatch(r"([^()]+?)\s*\((.*)\)", label)
    if not match:
        return label, {}

    name, inside_brackets = match.groups()
    options = {}
    for item in split_outside_brackets(inside_brackets, ","):
        key, equals, text = item.partition("=")
        if not equals:
            raise InputError(f"write options as in {name}(distribution=gamma).", "--estimators")
        options[key.strip().replace("-", "_")] = text.strip()
    return name, options
