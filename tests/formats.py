"""Writes one table in every format and layout."""

import bz2
import csv
import gzip
import io
import lzma
import tarfile
import zipfile

import pyreadstat
import rdata

from simlab.data.writers import write_table


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo("data/table")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def as_r_writes(frame, sep):
    frame = frame.set_axis([str(k + 1) for k in range(len(frame))])
    return frame.to_csv(sep=sep, quoting=csv.QUOTE_NONNUMERIC, index_label=False)


def left_aligned(frame):
    rows = [list(frame.columns), *frame.astype(str).values.tolist()]
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    return "\n".join("".join(map(str.ljust, row, widths)) for row in rows)


def unquoted(frame, sep):
    return "\n".join(sep.join(map(str, row)) for row in [frame.columns, *frame.values.tolist()])


def text(frame, **csv_options):
    return frame.to_csv(index=False, **csv_options)


def through_file(suffix, write):
    def content(frame, folder):
        write(frame, folder / f"made.{suffix}")
        return (folder / f"made.{suffix}").read_bytes()

    return content


def for_r(frame):
    return frame.astype(dict.fromkeys(frame.select_dtypes(exclude="number"), object))


TEXTS = {
    "csv": text,
    "semicolons": lambda f: text(f, sep=";", decimal=","),
    "tabs": lambda f: text(f, sep="\t", lineterminator="\r\n"),
    "bars": lambda f: text(f, sep="|"),
    "all quoted": lambda f: text(f, quoting=csv.QUOTE_ALL),
    "with an index": lambda f: f.to_csv(),
    "titled": lambda f: f"A survey\n\n{text(f)}Source: ours\n",
    "spaces": lambda f: text(f, sep=" "),
    "spaces and decimal commas": lambda f: text(f, sep=" ", decimal=","),
    "unquoted spaces": lambda f: unquoted(f, " "),
    "double tabs": lambda f: unquoted(f, "\t\t"),
    "right-aligned": lambda f: f.to_string(index=False),
    "aligned with an index": lambda f: f.to_string(),
    "left-aligned": left_aligned,
    "write.table": lambda f: as_r_writes(f, " "),
    "write.table with tabs": lambda f: as_r_writes(f, "\t"),
    "unquoted row names": lambda f: f.to_csv(sep="\t", index_label=False),
}
WRITERS = {name: lambda f, _, write=write: write(f).encode() for name, write in TEXTS.items()} | {
    "utf-16": lambda f, _: text(f).encode("utf-16"),
    "gzip": lambda f, _: gzip.compress(text(f).encode()),
    "bzip2": lambda f, _: bz2.compress(text(f).encode()),
    "xz": lambda f, _: lzma.compress(text(f).encode(), preset=0),
    "zip": lambda f, _: zipped(**{"d/t.csv": text(f), "README.txt": "?", "__MACOSX/t": "?"}),
    "tar": lambda f, _: tarred(text(f).encode()),
    **{kind: through_file(kind, write_table) for kind in ("xlsx", "ods", "parquet", "dta")},
    "old Stata": through_file("dta", lambda f, path: f.to_stata(path, version=114)),
    "sav": through_file("sav", pyreadstat.write_sav),
    "zsav": through_file("sav", lambda f, path: pyreadstat.write_sav(f, path, compress=True)),
    "xport": through_file("xpt", pyreadstat.write_xport),
    "rds": through_file("rds", lambda f, path: rdata.write_rds(path, for_r(f))),
    "rda": through_file("rda", lambda f, path: rdata.write_rda(path, {"d": for_r(f), "k": 1.5})),
}
# These restrict names.
PLAIN_NAMES = {"dta", "old Stata", "sav", "zsav", "xport"}
