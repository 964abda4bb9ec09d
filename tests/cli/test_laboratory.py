"""`dsz-lit suggest` with requirements, limits, candidates, a shared value and several objectives."""

import csv
import io
import shlex
from fractions import Fraction
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from dsz_lit.cli.main import main

SHEET, STOCK = Path("sheet.csv"), Path("stock.csv")
RECIPE = "--bounds a=30:60:1 b=5:25:1 c=15:65:1 --require a+b+c=100"
GOALS = "--objective gloss:max --objective price:min --limit haze=:2"
MEASURED = """\
a,b,c,gloss,price,haze
35,10,55,60,2,1
45,15,40,80,2.6,1.5
55,20,25,88,4,2
50,25,25,90,1.5,3
48,5,47,75,3,1
"""


@pytest.fixture
def suggest(tmp_path, monkeypatch, capfd):
    """Run the command for its exit code, the rows that it prints, and its notices."""
    monkeypatch.chdir(tmp_path)

    def suggest(words, data=None, path=SHEET):
        if data is not None:
            SHEET.write_text(data, "utf-8")
        code, (out, err) = main(["suggest", str(path), *shlex.split(words)]), capfd.readouterr()
        return code, list(csv.DictReader(io.StringIO(out))), err

    return suggest


def as_printed(row):
    return [Fraction(cell) for cell in row.values() if cell]


def text_of(rows):
    return "".join(",".join(map(str, line)) + "\n" for line in [rows[0], *(row.values() for row in rows)])


def campaign(suggest, words, measure, rounds):
    """Suggest, measure, and write down, for some rounds. Give all the rows."""
    rows = []
    for _ in range(rounds):
        code, new, err = suggest(words, text_of(rows) if rows else "")
        assert code == 0, err
        rows += [row | measure(*map(float, as_printed(row))) for row in new]
    return rows


@pytest.mark.parametrize("bounds, require, holds", [
    ("a=30:60:1 b=5:25:0.5 c=15:65:2.5", "a+b+c=100", lambda a, b, c: a + b + c == 100),
    ("a=30:60 b=5:9 c=15:65", "'100 == A + b + c'", lambda a, b, c: a + b + c == 100),
    ("a=1e-4:1:log b=0:80 c=0:80:0.5", "a+b=100-c", lambda a, b, c: a + b + c == 100),
    ("a=0:80 b=0:80 c=0:80", "a+b+c=100 0.917a+1.284*b+c*0.799=99",
     lambda a, b, c: a + b + c == 100 and 917 * a + 1284 * b + 799 * c == 99_000),
    ("a=0:60:1 b=0:60:1 c=0:30", "a+b+3c=100", lambda a, b, c: a + b + 3 * c == 100),
    ("a=0:1 b=0:1 c=2", "'1/3 <= (a+b)/2 ≤ 0.334' --require -a+b>=c-2",
     lambda a, b, c: Fraction(2, 3) <= a + b <= Fraction("0.668") and b >= a),
    ("a=0:3:int b=0:3:int c=0:3:int", "a<b<c", lambda a, b, c: a < b < c),
    ("'resin (g)=0:9' 2-propanol=0:9 flow_rate=0:9", "'2 Resin (g) − 2-propanol = 2(flow rate - 1)'",
     lambda a, b, c: 2 * a - b == 2 * c - 2),
])
def test_every_row_obeys_the_requirements_as_printed(suggest, bounds, require, holds):
    words = f"--bounds {bounds} --require {require} --objective y --count 2"
    rows = campaign(suggest, words, lambda a, b, c: {"y": a - 2 * b + c * c}, rounds=2)
    assert len({tuple(as_printed(row)[:3]) for row in rows}) == 4
    assert all(holds(*as_printed(row)[:3]) for row in rows), rows
    assert all(len(cell) <= 11 for row in rows for cell in [*row.values()][:3])


def test_a_row_that_breaks_a_requirement_teaches_but_is_not_the_best(suggest):
    rows = "a,b,y\n" + "".join(f"{a},{9.5 - a},{(a - 3) ** 2}\n" for a in (0, 1, 2, 4, 5, 7, 9)) + "8,2,25\n"
    _, new, err = suggest("--bounds a=0:10 b=0:10 --require a+b=10 --objective y --count 3", rows)
    assert "rows 2, 3, 4, 5, 6, 7, 8: a+b=10 does not hold" in err and "the best is row 9" in err
    assert min(abs(float(row["a"]) - 3) for row in new) < 0.7


@pytest.mark.parametrize("more, says", [
    ("--require a*b=4", "--require 'a*b=4': it is not linear"),
    ("--require a/b<=2", "as in a<=2*b"),
    ("--require a+d=4", "'d' is no number, no sign of arithmetic, and none of a, b, s"),
    ("--require a+y=4", "'y' is no number"),
    ("--require a+b", "write sums with"),
    ("--require a**2=4", "--require 'a**2=4'"),
    ("--require 'a b=4'", "write sums with"),
    ("--require 0,5a=4", "',' is no number"),
    ("--require a/0=1", "divides by zero"),
    ("--require a-a=0", "no variable is left"),
    ("--require a+s=4", "s is a list of options"),
    ("--require \"open('made','w')=a\"", "'open' is no number"),
    ("--require " + "(" * 300 + "a" + ")" * 300 + "=1", "write sums with"),
    ("--require a+b=50", "no settings within --bounds meet --require a+b=50"),
    ("--require b=2.5", "no settings within --bounds meet"),
    ("--require 3a=1", "exactly in decimals"),
    ("--limit haze<=2", "write NAME=:2 for at most 2"),
    ("--limit haze=2", "cannot read --limit haze=2"),
    ("--limit haze=2:1", "cannot read --limit"),
    ("--limit haze=:2 haze=1:", "--limit names haze twice"),
    ("--limit a=:2", "--limit is for a measured column"),
    ("--limit haze=:2", "no column is headed 'haze'"),
    ("--objective y:max", "--objective names y twice"),
    ("--objective b:max", "b is one of --bounds"),
    ("--objective " + " --objective ".join("cdefg"), "5 is the most"),
    ("--same d", "--same d is none of the variables, a, b, s"),
    ("--candidates stock.csv", "stock.csv: No such file"),
    ("--candidates sheet.csv", "--candidates names the sheet of experiments"),
])
def test_bad_arguments_are_named_and_change_no_file(suggest, more, says):
    data = "a,b,s,y\n1,2,on,3\n"
    code, rows, err = suggest(f"--bounds a=0:9 b=0:9:1 s=on,off --objective y --append {more}", data)
    assert (code, rows) == (1, []) and says in err, err
    assert SHEET.read_text() == data and list(Path().iterdir()) == [SHEET]


@pytest.mark.parametrize("limit, best", [("haze=:2", 4), ("haze=3.5:", 9), ("haze=1:1.5", 3)])
def test_a_limit_is_learned(suggest, limit, best):
    rows = "x,y,haze\n" + "".join(f"{x},{-((x - 9) ** 2)},{x / 2}\n" for x in (0, 1, 2, 5, 6, 8, 10))
    _, new, _ = suggest(f"--bounds x=0:10 --objective y:max --limit {limit} --count 3", rows)
    assert min(abs(float(row["x"]) - best) for row in new) < 0.3 and list(new[0]) == ["x", "y", "haze"]


def test_the_best_row_keeps_the_limits(suggest):
    words = f"{RECIPE} --objective gloss --maximize --limit"
    assert "the best is row 4, with gloss 88, haze 2" in suggest(f"{words} haze=:2", MEASURED)[2]
    assert "the best is row 3, with gloss 80\n" in suggest(f"{words} Gloss=:85")[2]
    assert "none keeps the limits yet" in suggest(f"{words} haze=:0.5")[2]


def test_the_summary_names_the_front_and_a_balanced_row(suggest):
    code, rows, err = suggest(f"{RECIPE} {GOALS} --count 2 --append", MEASURED)
    assert code == 0 and list(rows[0]) == ["a", "b", "c", "gloss", "price", "haze"]
    assert "the front is rows 4, 3, 2; a balanced choice is row 3, with gloss 80, price 2.6, haze 1.5" in err
    assert SHEET.read_text() == MEASURED + text_of(rows).partition("\n")[2]


def test_a_partly_measured_row_is_pending_unless_it_has_failed(suggest):
    err = suggest(f"{RECIPE} {GOALS}", f"{MEASURED}40,20,40,99,1,\n41,20,39,,failed,\n42,20,38,,,\n")[2]
    assert "row 7: pending until haze is filled in" in err and "5 measured, 1 failed, 2 pending" in err


def test_a_row_that_has_broken_a_limit_need_not_be_measured_further(suggest):
    words = f"{RECIPE} {GOALS} --count 2"
    hazy, failed = (suggest(words, f"{MEASURED}52,20,28,,,{haze}\n")[1] for haze in (9, "failed"))
    assert hazy == failed


def test_repeats_that_differ_in_any_result_are_noise(suggest):
    code, _, err = suggest(f"{RECIPE} {GOALS}", f"{MEASURED}45,15,40,80,2.8,1.5\n")
    assert code == 0 and "rows 3 and 7 differ" in err and "rows 3, 7, with gloss 80, price 2.7" in err


def test_a_campaign_finds_the_front(suggest):
    words = "--bounds x=0:1 z=0:1 --objective p:min --objective q:max --count 4"
    rows = campaign(suggest, words, lambda x, z: {"p": x + 5 * (z - 0.3) ** 2, "q": x**0.5}, rounds=4)
    on_front = [float(row["x"]) for row in rows if abs(float(row["z"]) - 0.3) < 0.05]
    assert np.histogram(on_front, bins=3, range=(0, 1))[0].all() and len(on_front) >= 6  # At random, 1.6


@pytest.mark.parametrize("heading, word, best", [
    ("Si:Al", "Si:Al --maximize", 3), ("Si:Al", "Si:Al:MAX", 3), ("T:max", "T:max", 2),
    ("T:max", "T:max:max", 3), ("T:min", "T:min --maximize", 3),
])
def test_a_colon_may_be_part_of_a_name(suggest, heading, word, best):
    assert (
        f"best is row {best}," in suggest(f"--bounds x=0:9 --objective {word}", f"x,{heading}\n1,1\n2,2\n")[2]
    )


@pytest.mark.parametrize("bounds", ["a=30:60:1 b=5:25:1 c=15:65:1", "a=30:60 b=5:25 c=15:65"])
@pytest.mark.parametrize("data", ["", MEASURED])
def test_a_batch_shares_a_value(suggest, bounds, data):
    _, rows, _ = suggest(
        f"--bounds {bounds} --require a+b+c=100 --objective gloss:max --same C --count 4", data
    )
    assert len({row["c"] for row in rows}) == 1 and len({row["a"] for row in rows}) == 4
    assert all(sum(as_printed(row)) == 100 for row in rows)


def test_candidates_come_with_their_other_columns(suggest):
    STOCK.write_text(
        "Stock in May\n\nName;Lot;x;Cost\n;;mm;€\n=A1;007;1,23456789;12,50\nb;2;2;3\ntwin;3;2;4\n"
        "#gone;4;3;5\nhuge;5;99;6\nc;6;4;7\nMean;;5;\n",
        "utf-8",
    )
    words = "--bounds x=0:9 --objective y --candidates stock.csv --count 3 --append"
    _, rows, err = suggest(words, "name,x,y\nc,4,1\n")
    assert sorted([*row.values()] for row in rows) == [
        ["1.23456789", "", "'=A1", "'007", "12.50"], ["2", "", "b", "2", "3"],
    ]
    assert "stock.csv, row 9: x is outside" in err and "row 7: the same settings" in err and "only 2" in err
    assert sorted(SHEET.read_text().split()[2:]) == ["'=A1,1.23456789,", "b,2,"]
    assert suggest(words)[1] == []
    assert suggest(words, SHEET.read_text().replace("1.23456789", "1.234568"))[1] == []  # As a cell showed it


def test_a_pending_row_that_is_no_candidate_uses_none_up(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("runs.csv").write_text("a,y\n1,5\n2,\n3,\n")
    Path("stock.csv").write_text("a\n4\n5\n6\n")
    words = "suggest runs.csv --bounds a=0:9 --objective y --candidates stock.csv --count 3"
    assert main(words.split()) == 0
    assert sorted(capsys.readouterr().out.split()[1:]) == ["4,", "5,", "6,"]


def test_candidates_in_the_same_workbook_may_know_a_result(suggest):
    book = openpyxl.Workbook()
    book.active.append(["name", "x", "gloss", "price"])
    stock = book.create_sheet("Stock")
    for row in [["name", "x", "price"], ["007", 1.234, 5], ["b", 2, 6]]:
        stock.append(row)
    book.save("runs.xlsx")
    words = (
        "--bounds x=0:9 --objective gloss:max --objective price:min --candidates runs.xlsx --count 2 --append"
    )
    assert suggest(words, path="runs.xlsx")[0] == 0
    rows = list(openpyxl.load_workbook("runs.xlsx").active.values)[1:]
    assert sorted(rows) == [("007", 1.234, None, 5), ("b", 2, None, 6)]


@pytest.mark.parametrize("stock, says", [
    ("name,x\na,1\nb,2 mm\n", "stock.csv: row 3: x is '2 mm'"),
    ("name,x\na,1\nb,\n", "stock.csv, row 3: not a candidate"),
    ("name,size\na,1\n", "stock.csv: no column is headed 'x'"),
    ("name,x\na,10\n", "has no row that --bounds and --require allow"),
])
def test_bad_candidates_are_named(suggest, stock, says):
    STOCK.write_text(stock)
    assert says in suggest("--bounds x=0:9 --objective y --candidates stock.csv")[2]
