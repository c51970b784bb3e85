"""Makes a run of estimates that other software produced."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dgp.errors import InputError, suggest
from simlab.analysis.run import Run
from simlab.api.fitting import READING, Data, read_file
from simlab.api.running import write_tables
from simlab.data.frames import as_frame
from simlab.data.reading import VALUE_LABELS
from simlab.data.unreadable import refuse_if_used
from simlab.errors import located
from simlab.store.imported import ImportedRun
from simlab.store.imported_layouts import stacked, with_words
from simlab.store.imported_tables import Columns, OutsideTable
from simlab.store.locking import locked


def import_estimates(
    data: Data,
    *,
    estimate: str | Sequence[str],
    truth: float | str,
    out: str | os.PathLike[str],
    std_error: str | Sequence[str] | None = None,
    lower: str | Sequence[str] | None = None,
    upper: str | Sequence[str] | None = None,
    estimator: str | None = None,
    parameter: str | None = None,
    rep: str | None = None,
    cells: str | Sequence[str] = (),
    reference: str | None = None,
    **reading: Any,
) -> Run:
    """Store a table with a row for each estimate as a run, in the folder ``out``.

    data: a frame, or the path of a file; the choices of ``simlab.fit`` say how to read a file
    estimate, std_error, lower, upper: the columns of the estimates, errors and 95% intervals;
        in a wide table, each is a list with a column for each method
    truth: a number, or the column of true values
    estimator, parameter, cells: the columns that say whose estimate it is, of what, in which design
    rep: the column of the replication; by default, the rows are taken in order
    reference: the estimator that others' precision is held to; by default the first
    """
    for key in (key for key in reading if key not in READING):
        choices = [*Columns._fields, "out", "reference", *READING]
        raise InputError(f"unknown key. {suggest(key, choices)}", key)
    designs = [cells] if isinstance(cells, str) else list(cells)
    keys = [name for name in (estimator, parameter, *designs) if name]
    numbers = {"estimate": estimate, "std_error": std_error, "lower": lower, "upper": upper}
    if isinstance(data, str | os.PathLike):
        with located(str(data)):
            name, frame = (
                Path(data).name,
                read_file(Path(data).expanduser(), has_firms=False, labelled=keys, **reading),
            )
            refuse_if_used(frame, " ".join(map(str, [*numbers.values(), *keys, truth, rep])))
    else:
        name, frame = "a DataFrame", as_frame(data)
    words = frame.attrs.get(VALUE_LABELS, {})
    frame = with_words(frame, words)
    codes = {
        f"{code:g}": word
        for code, word in words.get(estimator, {}).items()
        if not isinstance(code, str)
    }
    if reference is not None and reference not in codes.values():
        reference = codes.get(reference, reference)
    frame, named = stacked(frame, numbers, estimator)
    columns = Columns(**named, truth=truth, parameter=parameter, rep=rep, cells=designs)
    imported, folder = (
        ImportedRun(OutsideTable(frame, columns), name, reference),
        Path(out).expanduser(),
    )
    with locked(folder):
        imported.write(folder)
        write_tables(run := Run(folder))
    return run
