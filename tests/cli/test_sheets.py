"""Sheets on which a guess would go unnoticed: each is read rightly or refused, and no row is lost."""

import codecs
import io
import os
import shlex
import statistics
import sys
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest

from dsz_lit.cli.main import main

HEADER = "note,heat,time,yield\n"
THREE = f"{HEADER}first,30,2,41\nsecond,50,4,55\nthird,70,6,62\n"
USUAL = "--bounds heat=20:90 time=1:10 --objective yield --maximize"
SHEET = Path("sheet.csv")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


@pytest.fixture
def suggest(run):
    def suggest(data=None, more="", usual=USUAL):
        if data is not None:
            SHEET.write_bytes(data.encode() if isinstance(data, str) else data)
        return run(f"suggest {SHEET} {usual} {more}")

    return suggest


@pytest.mark.parametrize("line, flag", [
    (f"suggest sheet.csv {USUAL} --count 2 --count 3", "--count"),
    (f"suggest sheet.csv {USUAL} --seed 1 --rng=2", "--rng"),
    ("solve branin --max-evals 5 --max-evals 6", "--max-evals"),
    ("solve branin --max-evals 5 --x0 1 2 --x0 3 4", "--x0"),
    ("reproduce --list --seed 1 --seed 2", "--seed"),
    ("bench --list --dimensions 2 --dimensions 5", "--dimensions"),
])
def test_an_option_given_twice_is_refused(run, line, flag):
    code, out, err = run(line)
    assert (code, out) == (2, "") and f"{flag} is given twice" in err


@pytest.mark.parametrize("rows", [
    "# spoiled,60,3,99", " #,60,3,99", '"# no, spoiled",60,3,99',
    "Totals,150,12,158", "Max,70,6,62", "Std dev,20,2,10.7", "合計,150,12,158", ",150,12,158", "Σ,150,12,",
    "Mittelwert,50,4,52.67", "Moyenne (n=3),50,4,53", "Anzahl,3,3,3", "Varianza,400,4,114.3", ",Summe,12,158",
    "Min,30,2,41\nMax,70,6,62\n\nSEM,11.5,1.15,6.17\nMediana,50,4,55",
    "# spoiled,60,3,99\nTotal,210,15,257", "Target,,,90", "Best:,50,4,62",
])
def test_rows_that_are_not_experiments_are_left_out(suggest, rows):
    clean = suggest(THREE)[1]
    code, out, err = suggest(f"{THREE}{rows}\n")
    assert (code, out) == (0, clean) and "left out" in err, err
    assert "3 measured, 0 failed, 0 pending; the best is row 4, with yield 62" in err


@pytest.mark.parametrize("row", [
    "average,60,3,99", "total,60,3,99", "#12,60,3,99", "#N/A,60,3,99", "time,60,3,99",
])
def test_a_note_does_not_hide_an_experiment(suggest, row):
    assert "4 measured, 0 failed, 0 pending; the best is row 5, with yield 99" in suggest(THREE + row)[2]


def test_a_setting_in_per_cent_is_read_as_shown(suggest):
    assert suggest(THREE.replace("0,", "0%,"))[1] == suggest(THREE)[1]


def test_a_numbered_row_can_be_marked(suggest):
    assert "2 measured" in suggest(f"{HEADER}1,30,2,41\n#2,60,3,99\n3,50,4,55\n")[2]


def test_an_exact_repeat_is_not_taken_for_the_maximum(suggest):
    rows = "run 1,30,2,41\nrun 2,50,4,55\nrun 3,70,6,62\nrun 4,70,6,62\n"
    assert "4 measured" in suggest(HEADER + rows)[2]


@pytest.mark.parametrize("notes, last", [(["", "", ""], 60.2), ("abc", 60.2), (["Ann", "Bob", "Eve"], 60.3)])
def test_a_third_repeat_is_not_taken_for_a_statistic_of_two(suggest, notes, last):
    rows = "".join(f"{note},30,2,{y}\n" for note, y in zip(notes, [60.1, 60.3, last], strict=True))
    assert "3 measured" in suggest(HEADER + rows)[2]
    assert "row 4: its numbers look like" in suggest(f"{HEADER},30,2,60\n,30,2,62\nMittel,30,2,61")[2]


def test_subtotals_and_totals_over_pending_rows(suggest):
    rows = "Mo,150,12,158\nd,40,3,50\ne,80,8,\nf,45,5,failed\ng,25,1,20\nDi,190,17,70\nAlle,340,29,228\n"
    assert "5 measured, 1 failed, 1 pending" in suggest(THREE + rows)[2]


@pytest.mark.parametrize("seed", range(10))
def test_only_the_summaries_of_a_random_sheet_are_left_out(suggest, seed):
    rng = np.random.default_rng(seed)
    table = rng.uniform([20, 1, 0], [90, 10, 100], (12, 3)).round(1).tolist()
    kinds = [sum, max, min, statistics.mean, statistics.median, statistics.stdev]
    table += [[round(kind(column), 2) for column in zip(*table, strict=True)] for kind in kinds]
    rows = (",".join(map(str, [chr(0x3B1 + i), *row])) for i, row in enumerate(table))
    assert "12 measured" in suggest(HEADER + "\n".join(rows))[2]


@pytest.mark.parametrize("rows, says", [
    ("x,60,3,10⁶", "row 5: yield is '10⁶'"),
    ("x,60,3,62¹", "row 5: yield is '62¹'"),
    ("x,60,3,62①", "row 5: yield"),
    ("x,6₀,3,62", "row 5: heat"),
    ("\nnote,time,heat,yield\nx,3,60,99", "row 6: it seems to head a second table"),
    ("Note,Yield,Heat,Time\nx,50,60,3", "row 5: it seems to head a second table"),
    ("note,heat,time,purity\nx,60,3,99", "row 5: it seems to head a second table"),
    ("Notiz,Zeit,Hitze,Ausbeute\nx,3,60,99", "row 5: it seems to head a second table"),
    (",50,4,52.67", "row 5: its numbers look like the mean"),
    ("Summe,150,12,157", "row 5: its numbers look like the totals"),
    ("Mean,50,4,48", "row 5: its numbers look like the totals"),
    (",,,57", "row 5: heat is empty"),
])
def test_a_row_that_could_be_misread_is_refused(suggest, rows, says):
    code, out, err = suggest(THREE + rows, "--append")
    assert (code, out) == (1, "") and says in err, err
    assert SHEET.read_text("utf-8") == THREE + rows


def test_a_header_that_was_sorted_into_the_rows(suggest):
    assert "row 1: it is an experiment above the header" in suggest(THREE.removeprefix(HEADER) + HEADER)[2]


def test_a_second_table_with_the_same_columns_is_read(suggest):
    assert "4 measured" in suggest(f"{THREE}\nJune\nWho,Heat,Time,Yield\n,°C,h,percent\nx,60,3,99\n")[2]


@pytest.mark.parametrize("more", ["", "d,80,8,20\ne,25,9,30\nf,55,4.5,54\n"])
def test_repeats_that_scatter_are_noise(suggest, more):
    rows = f"{HEADER}a,30,2,41\nb,70,6,62\nc,50,4,55\nb,70,6,12\n{more}"
    _, out, err = suggest(rows, "--count 2")
    assert "rows 3 and 5" in err and "yield 62" not in err and out == suggest(rows, "--count 2 --noisy")[1]
    assert more or "the best is row 4, with yield 55" in err


def test_the_best_repeats_are_reported_by_their_mean(suggest):
    assert "rows 4, 5, with yield 61 on average" in suggest(f"{THREE},70,6,60\n")[2]


def test_a_row_from_a_program_that_has_the_sheet_open_is_kept(suggest):
    SHEET.write_text(THREE + ",,,\n")
    with SHEET.open("a") as other:
        assert suggest(None, "--append")[0] == 0
        other.write("late,60,3,99\n")
    assert "4 measured, 0 failed, 1 pending" in suggest()[2]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows how a file was opened")
def test_a_program_that_would_write_over_new_rows_is_left_to_finish(suggest):
    with SHEET.open("w") as other:
        print(THREE, end="", file=other, flush=True)
        assert "is writing to it" in suggest(None, "--append")[2]
        other.write("late,60,3,99\n")
    assert "4 measured, 0 failed, 0 pending" in suggest()[2]


@pytest.mark.parametrize("end", ["", ",,,\n"])
def test_the_sheet_stays_the_same_file(suggest, end):
    SHEET.write_text(THREE + end)
    os.link(SHEET, "link.csv")
    assert suggest(None, "--append")[0] == 0
    assert SHEET.samefile("link.csv") and sorted(os.listdir()) == ["link.csv", "sheet.csv"]


@pytest.mark.parametrize("lock", ["~$sheet.csv", ".~lock.sheet.csv#"])
def test_a_sheet_that_is_open_in_a_spreadsheet_is_only_read(suggest, lock):
    Path(lock).touch()
    code, _, err = suggest(THREE, "--append")
    assert code == 1 and lock in err and SHEET.read_text() == THREE and suggest()[0] == 0


def test_a_full_disk_while_rows_move_leaves_the_sheet_whole(suggest, monkeypatch):
    def full(descriptor):
        if os.path.samestat(os.fstat(descriptor), SHEET.stat()):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in suggest(THREE + ",,,\n", "--append")[2]
    assert SHEET.read_text() == THREE + ",,,\n" and os.listdir() == [SHEET.name]


ETHER = "--bounds solvent=water,éther --objective yield"


def test_a_first_accent_brings_a_byte_order_mark(suggest):
    assert suggest("solvent,yield\nwater,1\n", "--append", ETHER)[0] == 0
    assert SHEET.read_bytes() == codecs.BOM_UTF8 + "solvent,yield\nwater,1\néther,\n".encode()


def test_names_are_printed_whole_in_any_locale(suggest):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)) as out:
        suggest("solvent,yield\nwater,1\n", "", ETHER)
    assert out.buffer.getvalue().decode().split() == ["solvent,yield", "éther,"]


def test_an_accent_is_not_written_in_a_code_page_that_is_only_a_guess(suggest):
    before = "solvent,yield,note\nwater,1,5°\n".encode("cp1252")
    assert "--encoding" in suggest(before, "--append", ETHER)[2] and SHEET.read_bytes() == before
    assert suggest(None, "--append --encoding cp1252", ETHER)[0] == 0
    assert SHEET.read_bytes() == before + "éther,,\n".encode("cp1252")


@pytest.mark.parametrize("text", ["durée,x,yield\n1,a,2\n", "x,yield\nété,2\n"])
def test_a_name_that_is_not_found_leads_to_the_encoding(suggest, text):
    usual = f"--bounds x=a,été {'durée=0:5' * ('durée' in text)} --objective yield"
    err = suggest(text.encode("cp850"), "", usual)[2]
    assert "The file was read as" in err and "--encoding" in err
    assert "1 measured" in suggest(None, "--encoding cp850", usual)[2]
    assert "--encoding excel is unknown" in suggest(None, "--encoding excel", usual)[2]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("empty", [",,,\n", "\n", '"", ,,\n'])
def test_new_rows_follow_the_last_experiment(suggest, empty, encoding):
    _, out, err = suggest((THREE + empty * 500).encode(encoding), "--append")
    assert "added row 5 " in err
    assert SHEET.read_bytes() == f"{THREE},{out.splitlines()[1]}\n{empty * 500}".encode(encoding)


@pytest.mark.parametrize("name", ["new.xlsm", "new.XLS", "new.ods", "new.csv.gz"])
def test_text_is_not_written_under_the_name_of_another_format(run, name):
    code, _, err = run(f"suggest {name} {USUAL} --append")
    assert code == 1 and ".csv" in err and not os.listdir()


def test_a_new_tsv_file_has_tabs(run):
    run(f"suggest new.tsv {USUAL} --append")
    assert Path("new.tsv").read_text().startswith("heat\ttime\tyield\n")


@pytest.mark.parametrize("rows", ["d,80,8,40\nGesamt,150,12,158", "Moyenne,57.5,5,49.5\n,80,8,40"])
def test_a_summary_of_other_rows_than_those_above_is_refused(suggest, rows):
    code, out, err = suggest(f"{THREE}{rows}\n")
    assert code and not out and "of other rows" in err
