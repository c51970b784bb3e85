import json

import pandas as pd
import pytest

from simlab import InputError
from simlab.data import files

CLEAN = "firm,größe,share\na,1200.5,0.25\nb,3,0.125\nc,,1e-05\n"
EXPECTED = {"firm": ["a", "b", "c"], "größe": [1200.5, 3, None], "share": [0.25, 0.125, 1e-5]}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, **options):
    path = tmp_path / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return files.read_table(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        EUROPEAN,
        "sep=;\n" + EUROPEAN.replace("1200", "1.200"),
        CLEAN.replace("1200.5", '"1,200.5"'),
        CLEAN.replace(",", " , "),
        "Costs in 1970,,\n,,\n" + CLEAN.replace("\nb", "\n\nb") + ",,\n",
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("c,,", "c,NA,"),
    ],
)
def test_an_ordinary_file_reads_as_the_clean_one(content, tmp_path):
    frame = read(tmp_path, content).reset_index(drop=True)
    pd.testing.assert_frame_equal(
        frame, pd.DataFrame(EXPECTED), check_dtype=False, check_exact=True
    )


@pytest.mark.parametrize(
    ("content", "message", "options", "value"),
    [
        (CLEAN.encode("cp1252"), "--encoding cp1252", {"encoding": "cp1252"}, 1200.5),
        (
            "a;b\n1;1.234\n2;17\n",
            "'1.234' in column 'b', line 2.*--decimal",
            {"decimal": ","},
            1234,
        ),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(
    content, message, options, value, tmp_path
):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
    assert read(tmp_path, content, **options).iloc[0, 1] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [("", "no data"), ("1,2\n3,4\n", "numbers, not names"), (CLEAN + "d,1,2,3\n", "line 5 has 4")],
)
def test_a_broken_file_is_refused(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(files.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="over the limit"):
        files.read_table(tmp_path / "big.csv")


def test_simulated_files_fit_alike_in_every_format(cli, project):
    results = []
    for name in ("a.csv", "a.tsv", "a.parquet"):
        flags = "--n 80 --log-price-mean -1,2 --coefficients beta_w1=0.7 --seed 3"
        assert "0.7\n" in cli("simulate", "cost-system", *flags.split(), "--out", name)[1]
        out = cli("fit", "greene-cost-system", name, "--json", "--units", "units.csv")[1]
        results.append(json.loads(out))
    assert results[0] == results[1] == results[2]
    efficiency = pd.read_csv("units.csv")["efficiency"]
    assert efficiency.mean() == pytest.approx(results[0]["statistics"]["mean_efficiency"])
    assert cli("fit", "greene-cost-system", "a.csv", "--units", "a.csv")[0] == 2


def test_users_text_cannot_steer_the_terminal(cli, project):
    (project / "a.csv").write_text("x\x1b[2J,z\n1,2\n")
    status, _, err = cli("fit", "mean.py:fit", "a.csv", "--column", "y")
    assert status == 2
    assert r"x\x1b[2J" in err
