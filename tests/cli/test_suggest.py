"""`dsz-lit suggest`: the sheet as the only state, and sheets as people save them."""

import csv
import io
import math
import os
import shlex
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsz_lit import Choice, Real
from dsz_lit.cli import suggest as command
from dsz_lit.cli.main import main
from dsz_lit.storage.rows import CellReader, experiments_in
from dsz_lit.storage.sheet import MAX_BYTES, MAX_ROWS, extended, read_sheet

DATA = Path(__file__).parents[1] / "data"
CLEAN, SAVED = ((DATA / name).read_bytes() for name in ("sheet.csv", "sheet_saved.csv"))
TEXT, HEADER = CLEAN.decode(), "heat,solvent,yield\n"
USUAL = "--bounds heat=20:90:0.5 solvent=water,ethanol --objective yield --maximize"
VARIABLES = {"heat": Real(20, 90, step=0.5), "solvent": Choice(["water", "ethanol"])}
SHEET = Path("sheet.csv")


@pytest.fixture
def suggest(tmp_path, monkeypatch, capsys):
    """Write the sheet, if one is given, and run the command for its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def suggest(data=None, more="", usual=USUAL):
        if data is not None:
            SHEET.write_bytes(data.encode() if isinstance(data, str) else data)
        return main(["suggest", str(SHEET), *shlex.split(f"{usual} {more}")]), *capsys.readouterr()

    return suggest


def table(text):
    return list(csv.reader(io.StringIO(text)))[1:]


def read(data, variables=VARIABLES, encoding=None):
    """The settings and the result of each row, with None for pending and 'failed' for a failure."""
    words = [option for variable in variables.values() for option in getattr(variable, "options", ())]
    sheet = read_sheet(data, [*variables, "yield"], words, encoding)
    found = experiments_in(CellReader(sheet, variables, ["yield"], None))[0]
    return [
        (*row.point.values(), "failed" if row.state == "failed" else row.results["yield"]) for row in found
    ]


def test_the_stored_samples_keep_their_meaning():
    assert read(CLEAN) == read(SAVED) == [
        (40, "water", 35.5), (72.5, "ethanol", 80), (88, "water", "failed"), (25, "ethanol", 41.25),
        (61.5, "water", 52), (60, "ethanol", None),
    ]


def test_suggestions_go_to_stdout_and_notices_to_stderr(suggest):
    code, out, err = suggest(CLEAN, "--count 4")
    assert code == 0 and out.startswith(HEADER) and len(rows := read(out.encode())) == 4
    assert all(20 <= heat <= 90 and heat % 0.5 == 0 and value is None for heat, _, value in rows)
    assert len({row[:2] for row in rows + read(CLEAN)}) == 10
    assert "4 measured, 1 failed, 1 pending; the best is row 3, with yield 80" in err
    assert SHEET.read_bytes() == CLEAN and os.listdir() == [SHEET.name]
    assert suggest(CLEAN, "--count 4")[1] == out
    assert suggest("", "--count 4")[1] != suggest("", "--count 4 --seed 1")[1]


SEMICOLONS = TEXT.replace(",", ";").replace(".", ",")
FORMS = {
    "saved": SAVED,
    "semicolons": SEMICOLONS,
    "sep": f"sep=;\n{SEMICOLONS}",
    "tabs": TEXT.replace(",", "\t"),
    "unicode text": TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "mark": TEXT.encode("utf-8-sig"),
    "windows": f"Wärme in °C\n{SEMICOLONS}".encode("cp1252"),
    "title": f"Heat, solvent and more\n\n{TEXT}",
    "empty rows": TEXT.replace("\n", "\n,,\n\n"),
    "extra columns": "".join(f"#{i},{line},x\n" for i, line in enumerate(TEXT.splitlines())),
    "spaces": TEXT.replace(",", " ,\xa0 "),
    "capitals": TEXT.upper(),
    "remarks": TEXT.replace("yield\n", "yield\n°C,,%\n#33,acetone,9\n") + f"{HEADER}mean,,52.2\nchecked\n",
    "per cent": TEXT.replace(",35.5", ",35.5%")
    .replace("80", "80%")
    .replace(".25", ".25 %")
    .replace("52", "52%"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_sheet_as_saved_gives_the_same_suggestions_and_takes_them(suggest, form):
    clean = suggest(CLEAN, "--count 2")[1]
    before = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    assert suggest(before, "--count 2 --append")[:2] == (0, clean)
    assert SHEET.read_bytes().startswith(before.removesuffix(b",,\n\n"))
    assert read(SHEET.read_bytes()) == read(CLEAN) + read(clean.encode())


def test_what_a_compiled_library_prints_stays_out_of_the_rows(tmp_path, monkeypatch, capfd):
    propose = command.propose
    monkeypatch.setattr(command, "propose", lambda *given: os.write(1, b"chatter\n") and propose(*given))
    assert main(["suggest", str(tmp_path / "runs.csv"), *USUAL.split(), "--count", "2"]) == 0
    out, err = capfd.readouterr()
    assert len(out.splitlines()) == 3 and "chatter" in err


def test_rows_are_added_in_the_sheets_dialect(suggest):
    suggest(SAVED, "--append", "--bounds heat=33.5 solvent=water,ethanol --objective yield --count 2".replace(
        "33.5", "33.5:33.5"))
    added = SHEET.read_bytes().removeprefix(SAVED).splitlines(keepends=True)
    assert sorted(added) == [b";ethanol;33,5;;\r\n", b";water;33,5;;\r\n"]
    suggest('"yield","heat"\n"1","2"', "--append", "--bounds heat=2,3 --objective yield")
    assert SHEET.read_text() == '"yield","heat"\n"1","2"\n"","3"\n'


@pytest.mark.parametrize("noise", [0, 1])
def test_a_campaign_from_no_file_finds_the_peak(suggest, noise):
    rng = np.random.default_rng(0)

    def true_yield(heat, time, solvent):
        peak = 90 if solvent == "ethanol" else 60
        return peak * math.exp(-(((float(heat) - 67) / 25) ** 2) - math.log10(float(time) / 20) ** 2)

    usual = "--bounds heat=20:90 time=1:100:log solvent=water,ethanol --objective yield --maximize"
    for _ in range(6):
        assert suggest(None, f"--count 4 --append {'--noisy' * noise}", usual)[0] == 0
        rows = [
            [*row[:3], row[3] or true_yield(*row[:3]) + noise * rng.normal()]
            for row in table(SHEET.read_text())
        ]
        SHEET.write_text(
            "heat,time,solvent,yield\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
        )
    assert len(rows) == 24 and max(true_yield(*row[:3]) for row in rows) > 88  # At random: one time in five
    assert all(len(cell) <= 5 for row in rows for cell in row[:2])
    assert ("by the model" in suggest(None, "--noisy" * noise, usual)[2]) == noise


def test_pending_and_failed_rows_are_not_suggested_again(suggest):
    usual = "--bounds n=1:4:int --objective y"
    code, out, err = suggest("n,y\n1,5\n2,failed\n4,\n", "--count 3 --append", usual)
    assert (code, table(out)) == (0, [["3", ""]]) and "only 1" in err
    assert table(suggest(None, "--append", usual)[1]) == [] and len(table(SHEET.read_text())) == 4


def test_the_search_keeps_away_from_a_pending_row(suggest):
    usual, rows = "--bounds x=0:1 --objective y", "x,y\n0,9\n0.2,1\n0.6,9\n1,49\n"
    first, second = (float(table(suggest(data, "--append", usual)[1])[0][0]) for data in (rows, None))
    assert abs(first - 0.3) < 0.1 and abs(first - second) > 0.01


@pytest.mark.parametrize("more", ["", "--noisy"])
@pytest.mark.parametrize("pending", ["", "0.7,\n"])
def test_even_a_single_suggestion_comes_from_the_results(suggest, more, pending):
    rows = "x,y\n" + "".join(f"{x / 10},{(x - 1.4) ** 2}\n" for x in (0, 1, 2, 3, 6, 8, 10)) + pending
    for seed in range(3):
        ((x, _),) = table(suggest(rows, f"{more} --seed {seed}", "--bounds x=0:1 --objective y")[1])
        assert 0.1 < float(x) < 0.2


def test_single_suggestions_close_in_although_results_tie(suggest):
    rows = "x,y\n0,9\n0.1,1\n0.2,1\n0.3,9\n0.6,81\n0.8,169\n1,289\n"
    found = [suggest(rows, f"--seed {seed}", "--bounds x=0:1 --objective y")[1] for seed in range(8)]
    assert any(abs(float(table(out)[0][0]) - 0.15) < 0.01 for out in found)


def test_odd_rows_are_used_and_named(suggest):
    code, _, err = suggest(f"{TEXT}95,water,99\n40.2,water,36\n10,water,\n40,water,37\n")
    assert code == 0 and "rows 8, 9, 10: heat is outside its bounds or off its steps" in err
    assert (
        "7 measured" in err and "the best is row 3" in err and "rows 2 and 11" in err and "points[" not in err
    )


def test_text_stays_text(suggest):
    options = ["=1+1", "-OH", "+x", "@a", "007", "1-2", "TRUE", "1e5", "Mar 3", "'s", "#N/A"]
    usual = shlex.join(["--bounds", f"@x={','.join(options)},é", "--objective", "yield", "--count", "12"])
    out = suggest(None, "--append", usual)[1]
    assert SHEET.read_text("utf-8") == f"\ufeff{out}" and out.startswith("'@x,")
    assert {row[0] for row in table(out)} == {"é", *(f"'{option}" for option in options)}
    assert {row[0] for row in read(SHEET.read_bytes(), {"@x": Choice([*options, "é"])})} == {"é", *options}


@pytest.mark.parametrize("data, says", [
    (f'{HEADER}40,water,"1,234"', "row 2: yield is '1,234', which is 1234 with --decimal . or 1.234"),
    ("heat;solvent;yield\n40,5;water;1.234", "row 2: yield is '1.234', which is"),
    (f"{HEADER}40,5,water,35", "row 2: it has 4 cells and the header 3"),
    (f"{HEADER}\n40,water,NA", "row 3: yield is 'NA'; write a number, or failed"),
    (f"{HEADER}40,water,1e999", "row 2: yield"),
    (f"{HEADER}40,water,50%\n50,water,0.6", "row 3: yield is '0.6', in another unit"),
    (f"{HEADER}40,watr,35", "row 2: solvent is 'watr', not an option"),
    (f"{HEADER}40 °C,water,", "row 2: heat is '40 °C'"),
    (f"{HEADER}#DIV/0!,water,35", "row 2: heat is '#DIV/0!'"),
    (f"{HEADER},water,35", "row 2: heat is empty"),
    (f'{HEADER}40,water,35,"5 inch\n50,water,36,"a, b"\n', 'row 2 has a " that is not closed'),
    (f'{HEADER}40,water,"35', 'row 2 has a " that is not closed'),
    ("title\nheat,solvent,result\n", "no column is headed 'yield'; row 2 has"),
    ("heat,solvent,yield,Yield\n", "row 1 heads two columns 'yield'"),
    (b"PK\x03\x04", "save the sheet as CSV"),
    pytest.param(HEADER + "40,water,35\n" * (MAX_ROWS + 1), "limit of 10,000 rows", id="rows"),
    pytest.param(HEADER + " " * MAX_BYTES, "limit of 5 MB", id="bytes"),
])
def test_what_cannot_be_read_is_named_and_left_alone(suggest, data, says):
    code, out, err = suggest(data, "--append")
    assert (code, out, err.count("\n")) == (1, "", 1) and f"sheet.csv: {says}".split(": ", 1)[1] in err, err
    assert SHEET.read_bytes() == (data if isinstance(data, bytes) else data.encode())


def test_the_bounds_settle_what_a_comma_means():
    data = b'load,yield\n"1,200",0.5\n'
    assert read(data, {"load": Real(0, 5)}) == [(1.2, 0.5)]
    assert read(data, {"load": Real(1000, 5000)}) == [(1200, 0.5)]


def test_a_row_of_means_is_no_experiment():
    assert read(b"run,x,yield\n1,2,3\nMean:,2.5,4\n", {"x": Real(0, 5)}) == [(2, 3)]


def test_the_decimal_mark_can_be_given(suggest):
    assert "yield 1234" in suggest(f'{HEADER}40,water,"1,234"', "--decimal .")[2]
    assert "yield 1.234" in suggest(None, "--decimal ,")[2]


@pytest.mark.parametrize(
    "more", ["--count 0", "--count 101", "--seed -1", "--objective heat", "--bounds mass=0:"]
)
def test_bad_options(suggest, more):
    usual = USUAL.replace("--objective yield", "") if "--objective" in more else USUAL
    code, _, err = suggest(CLEAN, more, usual)
    assert code == 1 and more.split()[0] in err


def test_a_long_sheet_still_leads_to_its_best_region(suggest):
    rows = np.random.default_rng(0).random((1000, 2)).round(4)
    data = "a,b,y\n" + "".join(f"{a},{b},{(a - 0.3) ** 2 + (b - 0.7) ** 2}\n" for a, b in rows)
    out = suggest(data, "--count 2", "--bounds a=0:1 b=0:1 --objective y")[1]
    assert min(math.dist((float(a), float(b)), (0.3, 0.7)) for a, b, _ in table(out)) < 0.01


def test_a_failed_write_leaves_the_sheet_whole(suggest, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    code, out, err = suggest(CLEAN, "--append")
    assert (code, out) == (1, "") and "sheet.csv: No space left" in err
    assert SHEET.read_bytes() == CLEAN and os.listdir() == [SHEET.name]


def test_a_sheet_that_was_saved_meanwhile_is_kept(suggest, monkeypatch):
    monkeypatch.setattr(command, "remark_on", lambda *_: SHEET.write_bytes(SAVED))
    assert "changed meanwhile" in suggest(CLEAN, "--append")[2] and SHEET.read_bytes() == SAVED


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_a_link_and_the_mode_are_kept(suggest):
    (real := Path("real.csv")).write_bytes(CLEAN)
    real.chmod(0o640)
    SHEET.symlink_to(real)
    suggest(None, "--append")
    assert SHEET.is_symlink() and len(read(real.read_bytes())) == 7 and real.stat().st_mode & 0o777 == 0o640


def test_an_option_that_the_encoding_lacks(suggest):
    code, _, err = suggest("x,y,°\na,1\n".encode("cp1252"), "--append", "--bounds x=a,🜁 --objective y")
    assert code == 1 and "save it as CSV UTF-8" in err


OPTIONS = ["water", "Äther", "1,2-diol", "-OH", 'the "old" one; dry', "007"]
NUMBERS = st.integers(-(10**7), 10**7).map(lambda k: k / 100) | st.floats(1e-9, 1e-5)
ROWS = st.lists(st.tuples(NUMBERS, st.sampled_from(OPTIONS), NUMBERS | st.sampled_from([None, "failed"])))
NOTES = st.text('ab ,;\t"\n\r€', max_size=6)
SEEDED = settings(max_examples=60, derandomize=True, deadline=None, database=None)


@SEEDED
@given(ROWS, NUMBERS, st.sampled_from(OPTIONS), st.data())
def test_any_table_in_any_dialect_is_read_and_extended_exactly(rows, number, option, data):
    def one(*choices):
        return data.draw(st.sampled_from(choices))

    mark, case, space = one(".", ","), one(str, str.upper, str.title), one("", " ", "\xa0")
    order, text = data.draw(st.permutations(range(4))), io.StringIO()
    writer = csv.writer(
        text,
        delimiter=one(",", ";", "\t"),
        lineterminator="\r\n",
        quoting=one(csv.QUOTE_ALL, csv.QUOTE_MINIMAL),
    )
    writer.writerows([[data.draw(NOTES)]] * one(0, 1, 2))
    for row in [("wärme", "solvent", "yield"), *rows]:
        cells = [repr(x).replace(".", mark) if isinstance(x, float) else case(x or "") for x in row]
        cells = [f"{space}{cell}{space}" for cell in cells] + [data.draw(NOTES)]
        writer.writerows([[cells[i] for i in order], *[[""] * one(0, 4)] * one(0, 1)])
    saved = text.getvalue().replace("\r\n", one("\r\n", "\n", "\r"))
    encoding = one("utf-8", "utf-8-sig", "utf-16", "cp1252")
    saved = saved.removesuffix(one("", "\n")).encode(encoding)
    given = encoding if encoding == "cp1252" else None  # Random text does not show its code page

    variables = {"wärme": Real(-1e6, 1e6), "solvent": Choice(OPTIONS)}
    assert read(saved, variables, given) == rows
    sheet = read_sheet(saved, [*variables, "yield"], OPTIONS, given)
    longer = extended(sheet, [{"wärme": number, "solvent": option}])
    empty_rows = sheet.tail.encode(sheet.dialect.encoding)
    assert longer.startswith(saved.removesuffix(empty_rows)) and longer.endswith(empty_rows)
    assert read(longer, variables, given) == [*rows, (number, option, None)]


@SEEDED
@given(st.integers(0, len(SAVED)), st.integers(0, 9), st.binary(max_size=4) | NOTES.map(str.encode))
def test_a_damaged_sheet_is_read_or_refused_with_its_row(start, length, junk):
    try:
        rows = read(SAVED[:start] + junk + SAVED[start + length :])
    except ValueError as error:
        assert "row " in str(error)
    else:
        assert len(set(rows) & set(read(SAVED))) >= 4  # The damage spans two rows at most
