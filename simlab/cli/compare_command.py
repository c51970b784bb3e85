"""``simlab compare``."""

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


def main(arguments: Sequence[str]) -> int:
    """Print the answer, the fits side by side, and what each choice costs."""
    parser = Parser("compare")
    parser.add_argument("data", metavar="DATA", type=Path, help=data_file.FORMATS)
    parser.add_argument(
        "--estimators",
        metavar="A,B",
        help="two or more; one may have options of its own, as in 'frontier(distribution=gamma)' "
        "(default: the usual frontiers for such data)",
    )
    parser.add_argument(
        "--out", metavar="DIR", type=Path, required=True, help="for the study, its run and report"
    )
    parser.add_argument("--reps", type=int, default=100, metavar="N", help="(default: 100)")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="(default: 0)")
    parser.add_argument(
        "--workers", type=int, metavar="N", help="fits at once (default: all cores)"
    )
    data_file.add_reading_flags(parser)
    parser.epilog = "Name the estimators to see their flags. Each is given those that it takes."
    entries, keywords = {}, dict[str, Any]()
    for label in _listed(arguments) or OF_PANELS:
        name, own = _parsed(label)
        plugin = resolve(name, "estimator", Path.cwd())
        with available([plugin]):
            add_flags(parser, plugin.load(), plugin)
        keywords = (known := keywords_of(plugin)) | keywords
        entries[label] = {"name": name} | {k: value_of(v, known.get(k)) for k, v in own.items()}
    given = parser.read(arguments)
    Where(given.workers)  # checked before the fits, which may be slow

    options = flag_values(given, keywords) | data_file.choices(given)
    how = {"replications": given.reps, "seed": given.seed, "workers": given.workers}
    with keys_as_flags(), contextlib.redirect_stdout(sys.stderr):
        run = compare(
            given.data, entries if given.estimators else None, given.out, **how, **options
        )
    print(render(run), flush=True)
    print(printable(f"\nThe report is {given.out / 'report.html'}."), file=sys.stderr)
    return int(not run.fits["n_used"].any())


def _listed(arguments: Sequence[str]) -> list[str]:
    """The estimators, which must be known before the other flags can be read."""
    words = [part for word in arguments for part in re.split("(?<=^--estimators)=", word)]
    lists = [value for flag, value in itertools.pairwise(words) if flag == "--estimators"]
    lists = [value for value in lists if not value.startswith("-")]
    return split_outside_brackets(",".join(lists), ",") if lists else []


def _parsed(label: str) -> tuple[str, dict[str, str]]:
    if not (found := re.fullmatch(r"([^()]+?)\s*\((.*)\)", label)):
        return label, {}
    pairs = [item.partition("=") for item in split_outside_brackets(found[2], ",")]
    if not all(sign for _, sign, _ in pairs):
        raise InputError(f"write options as in {found[1]}(distribution=gamma).", "--estimators")
    return found[1], {key.strip().replace("-", "_"): text.strip() for key, _, text in pairs}
