"""Errors, durations, formats and headers, in workbooks and in the text that they export."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest
from openpyxl.styles import Font

import csimaging as cs
from csimaging.io.read import open_file
from csimaging.io.text.workbook import read_sheets

VALUES = np.array([[3.125, 9], [1.5, 2], [4.25, 6], [1.001, 5]])


def read(path, decimal=None):
    return open_file(path, decimal=decimal).only().read()


def text(folder, lines, name="a.csv"):
    (path := folder / name).write_text("\n".join(lines), "utf-8")
    return path


def workbook(folder, rows, formatted=()):
    sheet = (book := openpyxl.Workbook()).active
    for row in rows:
        sheet.append(row)
    for cell in formatted:
        sheet[cell].font = Font(bold=True)
    book.save(path := folder / "a.xlsx")
    return path


ERRORS = "#N/A #NAME? #N/D #¡DIV/0! #¿NOMBRE? #Н/Д #ЗНАЧ! #NV #SAKNAS! #I/T #SPILL! Err:502".split()  # noqa: SIM905


@pytest.mark.parametrize("error", [*ERRORS, "#VALEUR !"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("row", [0, 2, 3])
def test_an_error_is_a_missing_reading(tmp_path, error, delimiter, row):
    cells, expected = VALUES.astype(object), VALUES.copy()
    cells[row, 0], expected[row, 0] = error, np.nan
    lines = [delimiter.join(map(str, it)) for it in cells]
    np.testing.assert_array_equal(read(text(tmp_path, lines)), expected)
    np.testing.assert_array_equal(read(text(tmp_path, map(str, cells[:, 0]))), expected[:, 0])
    np.testing.assert_array_equal(read(workbook(tmp_path, cells.tolist())), expected)


@pytest.mark.parametrize("comment", ["#DATA", "#GAIN,5", "# N/A", "#Stop!", "#NVRAM on", "#####"])
def test_a_comment_is_no_error(tmp_path, comment):
    contents = open_file(text(tmp_path, [comment, "3", "1", comment, "4"]))
    assert contents.only().read().tolist() == [3, 1, 4]
    assert ("on line 4" in "".join(contents.notes)) == any(map(str.isalpha, comment))


def test_an_error_before_a_word_and_a_gap_under_the_header_keep_their_places(tmp_path):
    lines = ["3 OK", "#N/A low", "4 OK", "1 OK"]
    np.testing.assert_array_equal(read(text(tmp_path, lines)), [3, np.nan, 4, 1])
    path = workbook(tmp_path, [["pos", "neg"], [3], [1, 4], [5, 2]], formatted=["B2"])
    np.testing.assert_array_equal(read(path), [[3, np.nan], [1, 4], [5, 2]])


def test_durations_are_no_readings(tmp_path):
    times = [datetime.timedelta(hours=hours) for hours in (-1, 20, 24, 70)]
    rows = [[time, value] for time, value in zip(times, VALUES[:, 0].tolist(), strict=True)]
    np.testing.assert_array_equal(read(workbook(tmp_path, rows)), VALUES[:, 0])
    for spelt in (
        ("20:00:00", "1.02:00:00"),
        ("0 days 20:00:00", "2 days 01:00:00"),
        ("PT9H", "P1DT2H"),
    ):
        path = text(
            tmp_path, [f"{spelt[at // 2]};{value}" for at, value in enumerate([3, 1, 4, 2])]
        )
        assert read(path).tolist() == [3, 1, 4, 2]


def test_the_decimal_mark_is_about_text_alone(tmp_path):
    for decimal, second in (",", 2.125), (".", 2125):
        assert read(workbook(tmp_path, [[1.234], ["2,125"]]), decimal).tolist() == [1.234, second]
    assert read(workbook(tmp_path, [[1.5], ["0,5"]])).tolist() == [1.5, 0.5]
    with pytest.raises(cs.InputError, match="--decimal"):
        read(workbook(tmp_path, [[1.5], ["2,125"]]))


def test_formats_far_from_the_data_are_never_visited(tmp_path):
    rows = [[3.5, None, 9], [1.5, 7, 2]]
    path = workbook(tmp_path, rows, formatted=["B1", "XFD1", "XFD2", "C1048576"])
    assert [row.cells for row in read_sheets(path)["Sheet"]] == [
        ["3.5", "", "9"],
        ["1.5", "7", "2"],
    ]


@pytest.mark.parametrize("count", [1, 2**25])
def test_cells_that_have_no_address_keep_their_place_and_are_counted(tmp_path, count):
    name, space = "xl/worksheets/sheet1.xml", openpyxl.xml.constants.SHEET_MAIN_NS
    cells = f"<c><v>3</v></c>{'<c/>' * count}<c><v>4</v></c><c/>"
    with (
        zipfile.ZipFile(workbook(tmp_path, [])) as empty,
        zipfile.ZipFile(path := tmp_path / "b.xlsx", "w", zipfile.ZIP_DEFLATED, True, 1) as book,
    ):
        for other in set(empty.namelist()) - {name}:
            book.writestr(other, empty.read(other))
        book.writestr(
            name,
            f'<worksheet xmlns="{space}"><sheetData><row>{cells}</row></sheetData></worksheet>',
        )
    if count == 1:
        np.testing.assert_array_equal(read(path), [3, np.nan, 4])
    else:
        with pytest.raises(cs.InputError, match="limit of 33,554,432 cells"):
            read(path)


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("Blue,Green,Red", [2, 1, 0]),
        ("ch_G (V),ch_B (V),ch_R (V)", [2, 0, 1]),
        ("Blau,Grün,Rot", [2, 1, 0]),
        ("B neg,B pos,R neg,R pos,G neg,G pos", [3, 2, 5, 4, 1, 0]),
        ("b,a,r", [0, 1, 2]),
        ("Bright,Grey,Reference", [0, 1, 2]),
    ],
)
def test_columns_are_put_in_the_order_of_their_colours(tmp_path, header, order):
    table = np.random.default_rng(0).integers(100, 999, (20, len(order)))
    lines = [header, *(",".join(map(str, row)) for row in table)]
    np.testing.assert_array_equal(read(text(tmp_path, lines)), table[:, order])
    sideways = [",".join(row) for row in zip(*(line.split(",") for line in lines), strict=True)]
    np.testing.assert_array_equal(read(text(tmp_path, sideways)), table[:, order].T)


def test_columns_in_different_units_are_noted(tmp_path):
    notes = open_file(text(tmp_path, ["t (s),pos (mV),neg (V)", "0,9,2", "1,3,4"])).notes
    assert any("V and mV" in note for note in notes)


@pytest.mark.parametrize("header", [[], ["pos,neg"]])
def test_a_column_is_not_paired_with_itself(tmp_path, photograph, header):
    flags = {"operator": "hadamard:split=true", "shape": (16, 16)}
    y = cs.operator("hadamard:split=true", shape=(16, 16), ratio=1)(photograph[:64:4, :64:4])
    for line in "{},", ",{}", "{},NaN":
        with pytest.raises(cs.InputError, match="is empty, so its readings have no partners"):
            cs.load(text(tmp_path, header + [line.format(it) for it in y[:, 0]]), **flags)
    in_turn = text(tmp_path, header + [f"{it}," for it in y.ravel()])
    np.testing.assert_allclose(cs.load(in_turn, **flags).measurements, y, rtol=1e-6)
