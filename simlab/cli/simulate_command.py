"""The command ``simlab simulate``, which writes one sample from a DGP to a file."""

import contextlib
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from dgp.errors import InputError
from simlab.cli.function_flags import keys_as_flags, read_with_function
from simlab.cli.parser import Parser
from simlab.data.writers import write_table
from simlab.engine.replication import replicator
from simlab.report.document import Table
from simlab.report.plain_text import as_text
from simlab.study.design import Cell, Code
from simlab.study.seeds import Streams


def main(arguments: Sequence[str]) -> None:
    """Write the sample that replication 0 of a study without a grid has, and print its truth."""
    parser = Parser("simulate")
    parser.add_argument("dgp", metavar="DGP", help="a built-in, or file.py:function")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="(default: 0)")
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="its suffix sets the format, as in .csv",
    )
    parser.add_argument("--latent", type=Path, metavar="FILE", help="write the true per-row values")

    plugin, settings, flags = read_with_function(parser, "DGP", arguments)
    if flags.seed < 0:
        raise InputError(f"{flags.seed} is not valid. Give 0 or more.", "--seed")
    if flags.latent and flags.latent.resolve() == flags.out.resolve():
        raise InputError("that would overwrite the data. Name another file.", "--latent")

    with (
        replicator(Code([plugin])) as code,
        keys_as_flags(),
        contextlib.redirect_stdout(sys.stderr),  # standard output is kept for the truth
    ):
        sample = code.draw(Cell(0, {}, settings, Streams.of(flags.seed, {})), 0)

    if flags.latent:
        if sample.latent is None:
            raise InputError(f"{plugin.name} has no latent values. Leave this out.", "--latent")
        write_table(sample.latent, flags.latent)
    write_table(sample.data, flags.out)
    print("\n".join(as_text(_truth_table(sample.truth))))


def _truth_table(truth: Mapping[str, float]) -> Table:
    heading = ["parameter", "truth"]
    rows = [[name, f"{value:.6g}"] for name, value in truth.items()]
    numbers = pd.DataFrame(list(truth.items()), columns=heading)
    return Table("truth", title="", heading=heading, rows=rows, n_labels=1, numbers=numbers)
