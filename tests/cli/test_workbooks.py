"""A workbook gives what the same CSV file gives, and takes new rows without losing anything."""

import csv
import datetime
import io
import os
import shlex
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import openpyxl
import pytest
import xlsxwriter
from PIL import Image

from dsz_lit.cli.main import main

DATA = Path(__file__).parents[1] / "data"
USUAL = "--bounds heat=20:90:0.5 solvent=water,ethanol --objective yield --maximize --count 2"
HEADER = ["heat", "solvent", "yield"]
ROWS = [[40, "water", 35.5], [72.5, "ethanol", 80], [88, "water", "failed"], [25, "ethanol", 41.25],
        [61.5, "water", 52], [60, "ethanol", None]]  # Those of sheet.csv
BOOK = Path("runs.xlsx")


@pytest.fixture
def suggest(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def suggest(more="", usual=USUAL, path=BOOK):
        return main(["suggest", str(path), *shlex.split(f"{usual} {more}")]), *capsys.readouterr()

    return suggest


def write(*decorations, rows=ROWS, header=HEADER):
    """Write the rows into the worksheet Runs. Each decoration gets that and the workbook."""
    with xlsxwriter.Workbook(BOOK) as book:
        sheet = book.add_worksheet("Runs")
        for i, row in enumerate([header, *rows]):
            sheet.write_row(i, 0, row)
        for decorate in decorations:
            decorate(sheet, book)


def parts():
    with ZipFile(BOOK) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def repack(contents):
    with ZipFile(BOOK, "w", ZIP_DEFLATED) as archive:
        for name, data in contents.items():
            archive.writestr(name, data)


def cells(first, last, **how):
    sheet = openpyxl.load_workbook(BOOK, **how)["Runs"]
    return [list(row) for row in sheet.iter_rows(first, last, 1, 2, values_only=True)]


def settings(out):
    return [[float(row[0]), row[1]] for row in list(csv.reader(io.StringIO(out)))[1:]]


def each_result(write_one):
    def decorate(sheet, book):
        for i, (*_, value) in enumerate(ROWS, start=1):
            if isinstance(value, int | float):
                write_one(sheet, book, i, value)

    return decorate


def numbers_as_text(sheet, book):
    for i, row in enumerate(ROWS[::2]):
        sheet.write_row(2 * i + 1, 0, [str(cell).replace(".", ",") for cell in row])


def formulas(sheet, book, prepared=0):
    sheet.write("D1", "mass")
    for i, (*_, value) in enumerate([*ROWS, *[[None]] * prepared], start=1):
        if value != "failed":
            sheet.write(i, 3, value and value / 2)
            sheet.write_formula(i, 2, f"=D{i + 1}*2", None, value or 0)


def formatted_rows(sheet, book):
    boxed = book.add_format({"border": 1})
    for i in range(7, 300):
        sheet.write_row(i, 0, [None] * 3, boxed)


def side_notes(sheet, book):
    sheet.write_column("F2", ["theory", 20, *range(20)])


def other_worksheets(sheet, book):
    book.add_worksheet("Notes").write_row("A1", ["heat", "is in °C"])
    (old := book.add_worksheet("Old")).write_row("A1", HEADER)
    old.hide()


def table(area, **more):
    return lambda sheet, _: sheet.add_table(area, {"columns": [{"header": name} for name in HEADER], **more})


FORMS = {
    "plain": lambda *_: None,
    "numbers as text": numbers_as_text,
    "formulas": formulas,
    "prepared formulas": lambda *both: formulas(*both, prepared=5),
    "per cent": each_result(lambda s, b, i, y: s.write(i, 2, y / 100, b.add_format({"num_format": "0%"}))),
    "a sign as text": each_result(lambda s, b, i, y: s.write(i, 2, y, b.add_format({"num_format": '0"%"'}))),
    "formatted rows": formatted_rows,
    "side notes": side_notes,
    "other worksheets": other_worksheets,
    "table": table("A1:C7"),
    "roomy table": table("A1:C20", total_row=True),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_workbook_gives_the_suggestions_of_the_csv_file_and_takes_them(suggest, form):
    clean = suggest(path=DATA / "sheet.csv")[1]
    write(FORMS[form])
    code, out, err = suggest("--append")
    assert (code, out) == (0, clean) and "added rows 8, 9 " in err, err
    assert "4 measured, 1 failed, 1 pending; the best is row 3, with yield 80" in err
    assert cells(8, 9) == settings(out) and os.listdir() == [BOOK.name]
    assert "4 measured, 1 failed, 3 pending; the best is row 3, with yield 80" in suggest("--append")[2]


def test_the_stored_sample_keeps_its_meaning(suggest):
    BOOK.write_bytes((DATA / "sheet.xlsx").read_bytes())
    code, out, err = suggest("--append")
    assert (code, out) == (0, suggest(path=DATA / "sheet.csv")[1]) and "added rows 10, 11 " in err
    assert "4 measured, 1 failed, 3 pending; the best is row 5, with yield 80" in suggest()[2]


def test_nothing_else_changes(suggest):
    def everything(sheet, book):
        Image.new("RGB", (2, 2)).save(picture := io.BytesIO(), "png")
        sheet.insert_image("H1", "a.png", {"image_data": picture})
        sheet.insert_textbox("H3", "a text box")
        sheet.add_sparkline("G1", {"range": "C2:C7"})
        sheet.conditional_format("C2:C7", {"type": "data_bar", "data_bar_2010": True})
        sheet.data_validation("B2:B99", {"validate": "list", "source": ["water", "ethanol"]})
        sheet.write_comment("A2", "cloudy")
        sheet.write("A7", 60, book.add_format({"num_format": "0.00"}))
        (chart := book.add_chart({"type": "line"})).add_series({"values": "=Runs!$C$2:$C$7"})
        sheet.insert_chart("H9", chart)

    write(formulas, everything, other_worksheets, table("A1:C7"))
    before, part = parts(), "xl/worksheets/sheet1.xml"
    assert suggest("--append")[0] == 0
    after = parts()
    assert [*after] == [*before]
    assert {name for name in after if after[name] != before[name]} == {part, "xl/tables/table1.xml"}
    old_rows, rest = before[part].split(b"<sheetData>")[1].split(b"</sheetData>")
    assert old_rows in after[part] and after[part].endswith(rest)
    sheet = openpyxl.load_workbook(BOOK, read_only=True)["Runs"]
    assert sheet["A9"].number_format == "0.00" and after["xl/tables/table1.xml"].count(b'ref="A1:C9"') == 2


def test_a_new_workbook_and_text_that_stays_text(suggest):
    options = ["=A1", "-OH", "007", "1-2", "TRUE", "'s", "<b>&", "é 🜁", "#N/A"]
    usual = shlex.join(["--bounds", f"x={','.join(options)}", "--objective", "=y", "--count", "9"])
    assert suggest("--append", usual)[0] == 0
    rows = list(openpyxl.load_workbook(BOOK).active.iter_rows())
    assert [cell.value for cell in rows[0]] == ["x", "=y"] and rows[0][1].data_type == "s"
    assert {(row[0].value, row[0].data_type) for row in rows[1:]} == {(option, "s") for option in options}
    assert "9 pending" in suggest("--append", usual)[2]


def test_a_formula_with_no_value_is_named(suggest):
    write(formulas)
    openpyxl.load_workbook(BOOK).save(BOOK)
    assert "cell C2 of 'Runs', in the column yield, is a formula with no saved value" in suggest()[2]
    write(each_result(lambda sheet, _, i, value: sheet.write(i, 2, f"={value}")))  # XlsxWriter stores 0
    assert "cell C2 " in suggest()[2]


def test_a_formula_that_gives_empty_text_is_pending(suggest):
    write(lambda sheet, _: sheet.write_formula("C7", '=IF(A7>0,"",1)', None, "?"))
    repack({name: data.replace(b"<v>?</v>", b"<v></v>") for name, data in parts().items()})
    assert "4 measured, 1 failed, 1 pending" in suggest()[2]


@pytest.mark.parametrize("formula, value, inputs, pending", [
    ("=100*(1-D7/A7)", 100, [None, None], True),
    ("=E7/D7", "#DIV/0!", [None, 3], True),
    ("=F7+5", 5, [None, 3], True),
    ("=AVERAGE(D7:E7)", 3, [None, 3], False),
    ("=D7*E7", 0, [0, 3], False),
    ("=A7/2", 30, [None, None], False),
])
def test_a_formula_waits_for_its_measurements(suggest, formula, value, inputs, pending):
    def decorate(sheet, book):
        sheet.write_row("D7", inputs)
        sheet.write_formula("F7", "=D7*2", None, 0)
        sheet.write_formula("C7", formula, None, value)
        sheet.write_formula("C2", "=35.5", None, 35.5)

    write(decorate)
    err = suggest()[2]
    assert f"1 failed, {int(pending)} pending" in err and ("row 7: yield is computed" in err) == pending


def test_a_prepared_formula_of_the_settings_is_not_taken_for_a_result(suggest):
    write(lambda sheet, _: [sheet.write_formula(f"C{row}", f"=A{row}+7", None, 7) for row in range(8, 12)])
    suggest("--append")
    assert "4 measured, 1 failed, 3 pending" in suggest()[2]
    assert openpyxl.load_workbook(BOOK)["Runs"]["C8"].value == "=A8+7"


def test_a_row_of_totals_is_known_by_its_formulas(suggest):
    write(lambda sheet, _: sheet.write_row("A8", ["=AVERAGE(A2:A7)", None, "=AVERAGE(C2:C7)"]))
    err = suggest("--append")[2]
    assert "row 8: a summary" in err and "4 measured" in err and "added rows 9, 10" in err


@pytest.mark.parametrize("bounds", ["20:90:0.5", "0.2:0.9:0.005"])
def test_settings_in_per_cent_are_read_and_written_as_the_bounds_have_them(suggest, bounds):
    heats = [row[0] / 100 for row in ROWS]
    write(lambda sheet, book: sheet.write_column("A2", heats, book.add_format({"num_format": "0.0%"})))
    code, out, err = suggest("--append", USUAL.replace("20:90:0.5", bounds))
    assert code == 0 and "outside" not in err
    scale = 100 if bounds.startswith("20") else 1
    assert [heat * scale for heat, _ in cells(8, 9)] == pytest.approx([heat for heat, _ in settings(out)])


def test_a_stored_number_is_never_ambiguous_and_no_guide_to_text(suggest):
    write(rows=[[40, "water", 1.234], [50, "water", "0,5"]])
    assert "with yield 1.234" in suggest()[2]
    write(rows=[[40, "water", 0.5], [50, "water", "1,234"]])
    assert "--decimal" in suggest()[2]


@pytest.mark.parametrize("place, value, says", [
    ("A3", datetime.date(2024, 3, 1), "row 3: heat is '2024-03-01'"),
    ("C3", datetime.time(1, 30), "row 3: yield is '01:30:00'"),
    ("C3", True, "row 3: yield is 'TRUE'"),
    ("C3", "#DIV/0!", "row 3: yield is '#DIV/0!'"),
    ("C1", "result", "worksheet 'Runs': no column is headed 'yield'; row 1 has"),
])
def test_a_cell_that_cannot_be_read_is_named(suggest, place, value, says):
    write()
    book = openpyxl.load_workbook(BOOK)
    book["Runs"][place] = value
    book.save(BOOK)
    before = BOOK.read_bytes()
    code, out, err = suggest("--append")
    assert (code, out, BOOK.read_bytes()) == (1, "", before) and says in err, err


def test_of_two_worksheets_with_the_columns_one_must_be_named(suggest):
    write(
        lambda _, book: book.add_worksheet("June").write_row("B3", HEADER),
        lambda _, book: book.add_worksheet(),
    )
    assert "'Runs' and 'June' have the columns; choose one with --worksheet" in suggest()[2]
    assert "must name one of its worksheets: 'Runs', 'June'" in suggest("--worksheet May")[2]
    assert "added rows 4, 5" in suggest("--worksheet june --append")[2]
    assert "added rows 2, 3" in suggest("--worksheet Sheet3 --append")[2]
    assert "4 measured, 1 failed, 1 pending" in suggest("--worksheet Runs")[2]
    assert "leave out --worksheet" in suggest("--worksheet Runs", path=DATA / "sheet.csv")[2]


@pytest.mark.parametrize(
    "obstacles, says",
    [
        ([table("A1:C8", total_row=True)], "total row is in the way"),
        ([table("A1:C7"), lambda sheet, _: sheet.write("A9", "checked")], "row 9 is in the way"),
        ([lambda sheet, book: sheet.merge_range("A9:B9", "", book.add_format())], "merged cells A9:B9"),
        ([lambda sheet, _: sheet.protect()], "is protected"),
        ([lambda sheet, _: sheet.write("A8", "=D8+1")], "cell A8 holds a formula"),
        (
            [lambda sheet, book: sheet.write("A8", None, book.add_format({"num_format": 14}))],
            "row 8: heat is '19",
        ),
        ([lambda *_: Path(f"~${BOOK}").touch()], "open in a spreadsheet program"),
    ],
)
def test_a_refusal_changes_nothing_and_prints_the_rows(suggest, obstacles, says):
    write(*obstacles)
    before = BOOK.read_bytes()
    code, out, err = suggest("--append")
    assert (code, BOOK.read_bytes(), len(settings(out))) == (1, before, 2) and says in err, err


@pytest.mark.parametrize("spoil, says", [
    (lambda: BOOK.write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600)), "an old .xls workbook, or has a password"),
    (lambda: repack({"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}), "such as .ods"),
    (lambda: repack(parts() | {"xl/media/big.bin": bytes(51_000_000)}), "limit of 50 MB"),
    (lambda: BOOK.write_bytes(BOOK.read_bytes()[:900]), "damaged"),
    (lambda: repack({name: xml.replace(b"</row>", b"", 1) for name, xml in parts().items()}), "damaged"),
    (lambda: repack(parts() | {"xl/workbook.xml": "<workbook><workbookPr/></workbook>"}), "no worksheet"),
    (lambda: write(lambda sheet, _: sheet.write_row("A150", ROWS[0]), rows=[], header=[]), "has no header"),
])
def test_other_files_get_a_clear_message(suggest, spoil, says):
    write()
    spoil()
    before = BOOK.read_bytes()
    code, out, err = suggest("--append")
    assert (code, out, BOOK.read_bytes(), err.count("\n")) == (1, "", before, 1) and says in err, err
