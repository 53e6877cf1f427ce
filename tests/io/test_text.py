import cProfile
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from csimaging.core.errors import InputError
from csimaging.io.read import open_file

NAN = np.nan
COUNTS = np.random.default_rng(0).integers(500, 3000, (64, 2))


def load(text, choice="", decimal=None):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.CSV")
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        contents = open_file(f"{path}:{choice}", decimal=decimal)
        return contents.only().read(), " ".join(contents.notes)


def lines(rows, delimiter=","):
    return "".join(delimiter.join(map(str, np.atleast_1d(row))) + "\n" for row in rows)


def check(text, expected, choice="", decimal=None):
    np.testing.assert_array_equal(
        load(text, choice, decimal)[0], np.array(expected, float), strict=True
    )


@pytest.mark.parametrize(
    "text",
    [
        "1234.5\n-2\n30.25",
        "1234.5,-2,30.25\n",
        "1234.5,\r-2,\r30.25,\r",
        "  1.2345e3   -2.0D0\t30.25\n",
        "1234,5\r\r\n−2\r\r\n30,25\r\r\n",
        "1.234,5;-2;30,25;\n",
        "1 234,5\n-2\n30,25\n",
        "1'234.5\n-2\n３０．２５\n\x1a",
        '"1,234.5","-2","30.25"\n',
        "sep=;\nV\n1234,5\n-2\n30,25\n",
        "Run 5, 2024\n\ncounts\n-\n1234.5\n\n-2\n# pause\n30.25 # last\nEnd of 3 readings\n",
        'Title\n""\ncounts\n1234.5\n-2\n30.25\n',
        "Exposure,20\nGain,3\nindex,counts\n0,1234.5\n1,-2\n,\n2,30.25\nTotal,1262.75\n",
        "1\t1234,5\n2\t-2\n3\t30,25\n",
        "Time (s);U\n0,1;1234,5\n0,25;-2\nTime (s);U\n0,3;30,25\n",
        "# t y\n0.1 1234.5\n0.25 -2\n0.3 30.25\n",
        "time,U\ns,V\n0.1,1234.5\n0.25,-2\n0.3,30.25\n",
        ",0\n0,1234.5\n1,-2\n2,30.25\n",
        '"x"\n"a",1234.5\n"b",-2\n"c",30.25\n',
        "2024-03-01 12:00:01,1234.5,OK\n2024-03-01 12:00:02,-2,OK\n2024-03-01 12:00:03,30.25,low\n",
        "01.03.2024 12:00:01 1234,5\n01.03.2024 12:00:02 -2\n01.03.2024 12:00:03 30,25\n",
    ],
)
def test_many_spellings_of_three_readings(text):
    check(text, [1234.5, -2, 30.25])


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_encodings(encoding):
    check("Größe (µV)\r\n1.5\r\n-2\r\n".encode(encoding), [1.5, -2])
    check("1.5\r\n-2\r\n".encode(encoding), [1.5, -2])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("NaN\n5.5\n#N/A\n7\ninf\n", [NAN, 5.5, NAN, 7, NAN]),
        ('y\n""\n5.5\n""\n7\n', [NAN, 5.5, NAN, 7]),
        ("5.5,,7,2\n", [5.5, NAN, 7, 2]),
        ("0,\n1,5.5\n2,\n3,7\n4,\n", [NAN, 5.5, NAN, 7, NAN]),
        ("\t4\n5\t\n9\t1\n8\n", [[NAN, 4], [5, NAN], [9, 1], [8, NAN]]),
        ("12:00:01,\n12:00:02,7\n12:00:03,\n", [NAN, 7, NAN]),
    ],
)
def test_missing_readings_keep_their_place(text, expected):
    check(text, expected)


@pytest.mark.parametrize("at", [0, 9])
def test_the_count_tells_an_empty_reading_from_a_spacer(at):
    cells = list(COUNTS[:, 0])
    check(lines(["y", *cells[:at], "", *cells[at:]]), cells)
    gap = lines(["y", *cells[:at], "", *cells[at + 1 :]])
    check(gap, [*cells[:at], NAN, *cells[at + 1 :]])
    assert f"missing readings, the first on line {at + 2}" in load(gap)[1]


@pytest.mark.parametrize(
    "index",
    [
        np.arange(64),
        np.arange(64, 0, -1),
        np.arange(64) * 0.05,
        np.arange(64) // 10 + 1_700_000_000,
        np.random.default_rng(1).random(64).cumsum(),
    ],
)
def test_an_index_or_a_time_is_never_a_reading(index):
    check(lines(zip(index, COUNTS[:, 0], strict=True), ";"), COUNTS[:, 0])
    check(lines(np.c_[COUNTS, index]), COUNTS)
    check(lines([index, COUNTS[:, 0]]), COUNTS[:, 0])
    assert "column 1 as an index" in load(lines(np.c_[index, COUNTS]))[1]


def test_an_index_with_gaps_is_noted():
    assert "has gaps" in load(lines(np.delete(np.c_[np.arange(64), COUNTS], 9, axis=0)))[1]


@pytest.mark.parametrize("head", ["", "pos,neg\n", "0,1\n", "about 1775,2072\n"])
@pytest.mark.parametrize("foot", ["", "Total,99\n"])
def test_pairs_of_whole_numbers(head, foot):
    check(head + lines(COUNTS) + foot, COUNTS)


def test_a_table_that_starts_further_right_or_with_the_negative_reading():
    check(",,pos,neg\n" + lines([["", "", *pair] for pair in COUNTS]), COUNTS)
    check("negative,positive\n" + lines(COUNTS[:, ::-1]), COUNTS)


def test_matrices():
    matrix = np.random.default_rng(2).integers(0, 2, (20, 30))
    check(lines(matrix, " "), matrix)
    check(lines([range(30), *matrix]), matrix)
    check(lines([["", *range(30)], *np.c_[np.arange(20), matrix]]), matrix)
    ramp = np.add.outer(np.arange(20), np.arange(30))
    check(lines(ramp), ramp)


@pytest.mark.parametrize(
    ("choice", "columns"), [("POS", 1), ("neg,pos", [2, 1]), ("2-3", [1, 2]), ("1", 0)]
)
def test_choosing_columns_or_rows(choice, columns):
    table = np.c_[np.arange(64), COUNTS]
    cells = np.array([["time", "pos", "neg"], *table])
    check(lines(cells), table[:, columns], choice)
    check(lines(cells.T), table[:, columns].T, choice)


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("12,5\n7,25\n", [[12, 5], [7, 25]], [12.5, 7.25]),
        ("1.234;987\n", [1.234, 987], [1234, 987]),
        ("1,234\n987\n5,000\n", [1234, 987, 5000], [1.234, 987, 5]),
    ],
)
def test_decimal_settles_what_is_ambiguous(text, point, comma):
    with pytest.raises(InputError, match="--decimal"):
        load(text)
    check(text, point, decimal=".")
    check(text, comma, decimal=",")


@pytest.mark.parametrize(
    ("text", "choice", "message"),
    [
        ("a,b\n", "", "no numbers"),
        ("5\nERR\n7\n", "", "'ERR' on line 2"),
        ("5.5.1.2x\n6\n7\n", "", "on line 1"),
        ("0,ERR\n1,5.5\n2,7\n", "", "'ERR' on line 1"),
        ("1.5 2\n3.5\n4.5 1\n", "", "line 2 has 1 cells"),
        ("1.5,2\n3,4,5\n4.5,1\n", "", "line 2 has 3 cells"),
        ("1.5;2,5\n", "", "both decimal points"),
        ("index,U\n0,1 V\n1,3 V\n2,2 V\n", "", "Remove the units"),
        ("index,U\n0,1.5 V\n1,3.5 V\n2,2.5 V\n", "", "only numbers are an index"),
        (lines(np.arange(24).reshape(6, 4)), "", "FILE:1-4"),
        ("a,b\n1.5,2\n", "c", r"Choose from columns 1 \(a\), 2 \(b\)"),
        ("a,b\n1.5,2\n", "0", "does not name one column"),
        (b"\1\2\3\0\4\5\6\7\1", "", "binary"),
    ],
)
def test_refusals_name_the_cause(text, choice, message):
    with pytest.raises(InputError, match=message):
        load(text, choice)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 1000),
    shape=st.tuples(st.integers(12, 40), st.sampled_from([1, 2, 3, 12])),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    style=st.sampled_from([".2f", ".4f", ".6e", "_.2f"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    extras=st.sets(st.sampled_from(["title", "header", "index", "quotes", "footer", "nan"])),
)
def test_any_dialect_reads_like_a_clean_file(seed, shape, marks, style, encoding, newline, extras):
    (delimiter, decimal), rng = marks, np.random.default_rng(seed)
    values = rng.normal(0, 2000, shape).round(2)
    if "nan" in extras:
        values[rng.integers(shape[0]), 0] = NAN
    spelling = str.maketrans({".": decimal, "_": "." if decimal == "," else "'"})
    rows = [[format(value, style).translate(spelling) for value in row] for row in values]
    header = [f"µV{at}" for at in range(shape[1])]
    if "index" in extras:
        header, rows = ["Nr", *header], [[at, *row] for at, row in enumerate(rows, 1)]
    rows = [header] * ("header" in extras) + rows
    if "quotes" in extras:
        rows = [[f'"{cell}"' for cell in row] for row in rows]
    text = "Scan 7, gain 1.5\n\n" * ("title" in extras) + lines(rows, delimiter)
    text += "\nStopped after 12 s\n" * ("footer" in extras)
    check(text.replace("\n", newline).encode(encoding), values.squeeze())


def test_work_grows_with_the_length_not_with_its_square():
    def calls(count):
        with cProfile.Profile() as profile:
            load("1.5,2.5\n" * count)
        return sum(entry.callcount for entry in profile.getstats())

    calls(10)  # The first call also imports the reader.
    assert calls(20_000) < 11 * calls(2_000)


def test_long_runs_of_one_character_are_quick():
    check("1" * 100_000 + "xx\n1.5\n-2\n", [1.5, -2])
    check("1.5\r-2" + "\r" * 100_000, [1.5, -2])
    with pytest.raises(InputError, match="limit of 8,388,608 lines"):
        load("\n" * 9_000_000)
