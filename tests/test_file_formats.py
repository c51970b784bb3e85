"""Every format and layout gives the clean table, or a message."""

import contextlib
import gzip
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from formats import PLAIN_NAMES, WRITERS, zipped
from hypothesis import given, settings
from hypothesis import strategies as st

import simlab
from simlab import DataWarning, InputError
from simlab.data import reading
from simlab.data.files import read_table

AWKWARD = ["yield", "class", "C", "I", "log", "None", "area_m²", "dose_µg", "dose_μg", "größe"]
AWKWARD += ["fixed assets", "farmer's age", "R&D, total", "cost ($)", "a|b", "K/L", "x.1", "2nd"]


def table(seed, n=30, names=("firm", "y", "a", "b"), label="f{}"):
    rng = np.random.default_rng(seed)
    values = np.exp(rng.normal(3, 0.7, (n, 3))).round(rng.integers(1, 4)) + 1
    frame = pd.DataFrame(values.round(3), columns=list(names[1:]))
    frame.insert(0, names[0], [label.format(k // 3 + 1) for k in range(n)])
    return frame


def read(folder, content, **options):
    (folder / "data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(folder / "data.csv", **options).reset_index(drop=True)


@pytest.mark.parametrize("kind", WRITERS)
def test_an_ordinary_table_is_read_whatever_its_suffix(kind, tmp_path):
    frame = table(0).round(2)
    options = {"row_names": True} if kind == "unquoted row names" else {}
    read_back = read(tmp_path, WRITERS[kind](frame, tmp_path), **options)[list(frame)]
    pd.testing.assert_frame_equal(read_back, frame, check_dtype=False)


@pytest.mark.filterwarnings("ignore::simlab.DataWarning")
@settings(max_examples=5)
@given(
    st.integers(0, 10**6),
    st.lists(st.sampled_from(AWKWARD), min_size=4, max_size=4, unique=True),
    st.sampled_from(["f{}", "Mill {}", "{}"]),
    st.permutations(range(4)),
)
def test_any_table_gives_the_same_fit_or_a_message(tmp_path_factory, seed, names, label, order):
    folder, plain, fitted = tmp_path_factory.mktemp("formats"), ("firm", "y", "a", "b"), 0

    def loglik(data, names):
        formula = "log(`{1}`) ~ log(`{2}`) + `{3}`".format(*names)
        return simlab.fit("within", data, formula=formula, entity=names[0], inference="wald").loglik

    expected = loglik(table(seed, label=label), plain)
    for kind, write in WRITERS.items():
        used = plain if kind in PLAIN_NAMES else names
        (folder / "data").write_bytes(write(table(seed, 30, used, label).iloc[:, order], folder))
        with contextlib.suppress(InputError):
            assert loglik(folder / "data", used) == pytest.approx(expected, rel=1e-9), kind
            fitted += 1
    assert fitted >= len(WRITERS) - 7


def test_aligned_text_may_have_blanks_and_spaces_or_no_names(tmp_path):
    content = "firm      net output   L\n--------  ----------  --\nMill 1           2.5   3\n"
    frame = read(
        tmp_path, f"{content}Old Mill                 4\n".replace("         4", "        4")
    )
    assert list(frame) == ["firm", "net output", "L"] and frame["L"].tolist() == [3, 4]
    with pytest.warns(DataWarning, match="column1 to column3"):
        frame = read(tmp_path, " 1.0   2.5 -3.0\r\n 2.0  12.5  4.0\r\n")
    assert frame["column3"].tolist() == [-3, 4]


@pytest.mark.parametrize(
    "content", ["id,y,x\n1,2.5,3,9\n2,4.5,6,8\n", "y\t\tL\tM\tK\n1\t2\t3\t\t4\n5\t6\t7\t\t9\n"]
)
def test_names_that_may_have_shifted_are_asked_about(content, tmp_path):
    with pytest.raises(InputError, match="doubled"):
        read(tmp_path, content)


def with_rows(frame, *placed):
    """Each is a place, a label and the numbers."""
    rows = frame.values.tolist()
    for place, label, numbers in sorted(placed, key=lambda item: -item[0]):
        rows.insert(place, [label, *numbers.round(2)])
    return pd.DataFrame(rows, columns=frame.columns)


@pytest.mark.parametrize("kind", ["csv", "xlsx", "dta"])
@pytest.mark.parametrize("layout", ["sum", "on top", "mean", "subtotals", "submeans", "statistics"])
def test_summary_rows_are_found_by_their_numbers(kind, layout, tmp_path):
    frame = table(1, 60)
    values, groups = frame.iloc[:, 1:], [(0, 1), (1, 3), (3, 10), (10, 60)]
    placed = {
        "sum": [(60, "Итого", values.sum())],
        "on top": [(0, "Nation", values.sum())],
        "mean": [(60, "Promedio", values.mean())],
        "subtotals": [(60, "All", values.sum()), *((b, "", values[a:b].sum()) for a, b in groups)],
        "submeans": [(b, f"Ø {b}", values[a:b].mean()) for a, b in [(0, 3), *groups[2:]]],
        "statistics": [(60, f, values.agg(f)) for f in ("min", "max", "mean", "std")],
    }[layout]
    with pytest.warns(DataWarning, match="totals or averages"):
        read_back = read(tmp_path, WRITERS[kind](with_rows(frame, *placed), tmp_path))
    pd.testing.assert_frame_equal(read_back, frame, check_dtype=False)


@pytest.mark.filterwarnings("error")
@given(st.integers(0, 10**6), st.integers(3, 200), st.integers(1, 6), st.sampled_from([2, 9, 500]))
def test_no_row_of_ordinary_data_is_taken_for_a_summary(tmp_path_factory, seed, n, width, top):
    values = np.random.default_rng(seed).integers(top, size=(n, width))
    frame = pd.DataFrame(np.c_[range(1, n + 1), 3 * np.arange(1, n + 1), values]).add_prefix("c")
    assert len(read(tmp_path_factory.mktemp("rows"), frame.to_csv(index=False))) == n


@pytest.mark.filterwarnings("error")
def test_what_a_firm_keeps_from_year_to_year_is_no_mean(tmp_path):
    lasting = table(0, 40).round(2).iloc[np.repeat(range(40), 5)].reset_index(drop=True)
    frame = lasting.assign(changing=table(1, 200)["y"])
    assert len(read(tmp_path, frame.to_csv(index=False))) == 200


def test_words_for_missing_are_labels_among_labels(tmp_path):
    content = "region,y\nEU,1\nNA,NA\nNone,-99.0\n?,4\n"
    assert read(tmp_path, content).isna().sum().tolist() == [0, 1]
    assert read(tmp_path, content, missing=["NA", "?", "-99"]).isna().sum().tolist() == [2, 2]
    assert read(tmp_path, '"region","y"\n"EU",1\nNA,2\n"None",3\n').isna().sum().tolist() == [1, 0]
    stata = WRITERS["dta"](pd.DataFrame({"y": [1, -99, 5]}), tmp_path)
    assert read(tmp_path, stata, missing=["-99"])["y"].isna().tolist() == [False, True, False]


def test_one_of_several_files_in_an_archive_is_chosen(tmp_path):
    content = zipped(**{"d/a.csv": "x,y\n1,2\n", "d/b.csv": "x,y\n3,4\n"})
    with pytest.raises(InputError, match=r"several files: d/a\.csv, d/b\.csv.*--sheet"):
        read(tmp_path, content)
    assert read(tmp_path, content, sheet="b.csv")["y"].tolist() == [4]


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda raw: zipped(a=gzip.compress(raw)), lambda raw: zipped(a=raw)]
)
def test_an_archive_past_the_limit_is_refused_in_little_memory(pack, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "MAX_FILE_BYTES", 20_000_000)
    content = pack(bytes(21_000_000))
    tracemalloc.start()
    with pytest.raises(InputError, match="unpacked, the file is over the limit"):
        read(tmp_path, content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8_000_000


@pytest.mark.parametrize("kind", ["gzip", "zip", "xlsx", "parquet", "dta", "sav", "rds"])
def test_a_truncated_file_gets_a_message(kind, tmp_path):
    content = WRITERS[kind](table(0), tmp_path)
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path, content[: len(content) * 2 // 3])


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    content = WRITERS["sav"](table(0), tmp_path)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match="pip install pyreadstat"):
        read(tmp_path, content)
