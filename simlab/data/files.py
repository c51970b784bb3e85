"""Reads and writes users' data files."""

from pathlib import Path

import pandas as pd

from dgp.errors import InputError, suggest
from simlab.atomic import write_atomically
from simlab.data import delimited
from simlab.data.decoding import decode
from simlab.text import spreadsheet_safe

MAX_FILE_BYTES = 500_000_000

_OTHER_FORMATS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"<stata_dta>", b"\x1f\x8b")


def read_table(
    path: Path, *, decimal: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Read delimited text or Parquet."""
    if not path.exists() or path.is_dir():
        nearby = sorted(file.name for file in path.parent.glob("*.*"))
        raise InputError(f"no such file. {suggest(path.name, nearby)}")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(
            f"the file is over the limit of {MAX_FILE_BYTES // 10**6} MB. Keep only the columns "
            "that the model uses, or fit from Python."
        )
    raw = path.read_bytes()
    if raw.startswith(b"PAR1"):
        try:
            frame = pd.read_parquet(path)
        except (OSError, ValueError) as error:
            raise InputError(f"this Parquet file is damaged ({error}). Save it again.") from None
        frame = frame.reset_index(drop=frame.index.names == [None])
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))
    if raw.startswith(_OTHER_FORMATS):
        raise InputError("this is a workbook, Stata file or archive. Save it as CSV or Parquet.")
    remedy = "Name its encoding, as in --encoding cp1252 for Western European Windows."
    return delimited.parse(decode(raw, encoding, remedy), decimal)


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write Parquet, TSV or CSV, by the file's suffix."""
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".xls", ".dta", ".gz", ".zip"):
        raise InputError(f"{path}: cannot write {suffix} files. Use .csv, .tsv or .parquet.")
    if suffix == ".parquet":
        content = frame.to_parquet(index=False)
    else:
        safe = frame.rename(columns=spreadsheet_safe)
        for position, dtype in enumerate(frame.dtypes):
            if dtype.kind not in "biufM":
                safe.isetitem(position, safe.iloc[:, position].astype(object).map(spreadsheet_safe))
        separator = "\t" if suffix == ".tsv" else ","
        content = safe.to_csv(index=False, sep=separator, lineterminator="\n").encode()
    write_atomically(path, content)
