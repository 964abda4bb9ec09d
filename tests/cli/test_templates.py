"""`dsz-lit solve --template`: each run reads its own values, and nothing else in the file changes."""

import os
from pathlib import Path

import pytest
from test_command import run, script, solve  # noqa: F401

from dsz_lit import Choice, Real, load
from dsz_lit.cli.templates import read_template

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")
# ruff: noqa: F811
SHORT = "--bounds a=0:9 --max-evals 4 --no-expensive --checkpoint run.jsonl"
VARIABLES = {"speed": Real(0, 9), "fuel": Choice(["oil", "gas"])}


def filled_in(data, variables=VARIABLES, point=None):
    Path("deck.in").write_bytes(data)
    read_template("deck.in", variables).write("out", point or {"speed": 2.5, "fuel": "oil"})
    return Path("out/deck.in").read_bytes()


@pytest.mark.parametrize("options", [
    "--command './sim.sh case/deck.in'",
    "--command './sim.sh $PWD/case/deck.in' --workers 2",
    "--command './sim.sh link.in' --scratch",
])
def test_each_run_reads_its_own_values_and_the_originals_stay(run, options):
    script("sim.sh", 'sleep 0.02; cat more.in "$1"')
    Path("case").mkdir()
    Path("real.in").write_text("at {a}\n")
    Path("case/deck.in").write_text("{a}\n")
    Path("more.in").symlink_to(Path("real.in").resolve())
    Path("link.in").symlink_to(Path("case/deck.in").resolve())
    before = set(Path().iterdir())
    code, _, err = run(f"{options.replace('$PWD', os.getcwd())} --template case/deck.in more.in {SHORT}")
    history = load("run.jsonl").history
    assert code == 0 and not err and history.values.tolist() == [point["a"] for point in history.points]
    assert (Path("case/deck.in").read_text(), Path("real.in").read_text()) == ("{a}\n", "at {a}\n")
    assert set(Path().iterdir()) == before | {Path("run.jsonl")}


def test_the_script_can_be_the_template_and_the_command_takes_the_rest(solve):
    script("sim.sh", 'a={a}; echo "${a}"')
    found = solve(f"--command './sim.sh {{b}}' --template sim.sh --scratch runs {SHORT} --bounds b=0:1")
    assert found["fun"] == found["x"]["a"]
    kept = [(folder / "command.txt").read_text() for folder in Path("runs").iterdir()]
    assert len(kept) == 4 and all(" a=" in text for text in kept)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be"])
def test_all_else_stays_byte_for_byte(run, encoding):
    text = (
        '# Größe in °C\r\n{"speed": @, "deep": {"v":@}}\rdouble v[] = {@}, w[][1] = {{0}};\n'
        "\\begin{speeds} \\frac{fuels}{sped} ${speed} {speed: @} {} {{ }{"
    )
    assert filled_in(text.replace("@", "{speed}").encode(encoding)) == text.replace("@", "2.5").encode(
        encoding
    )


def test_a_value_is_text_and_is_not_filled_in_again(run):
    odd = {"heat (°C)": Real(0, 9), "fuel": Choice([r"\1 {heat (°C)}", "gas"])}
    point = {"heat (°C)": 2.5, "fuel": r"\1 {heat (°C)}"}
    assert filled_in("{fuel} {heat (°C)}".encode(), odd, point).decode() == r"\1 {heat (°C)} 2.5"


def test_an_option_that_the_encoding_lacks_is_refused(run):
    with pytest.raises(ValueError, match="save it as UTF-8"):
        filled_in("Température élevée: {fuel}".encode("cp1252"), {"fuel": Choice(["🔥", "gas"])})


def test_a_word_that_is_like_no_variable_is_named(run, capfd):
    assert filled_in(b"{speed} {mass}") == b"2.5 {mass}" and "{mass}" in capfd.readouterr().err


@pytest.mark.parametrize("text, options, says", [
    *((f"{{speed}}\n{slip}", "", f"line 2: {slip} is no variable; write {{speed}}")
      for slip in ("{sped}", "{SPEED}", "{ speed }", "{speed:.3f}")),
    ("${speed}", "", "names no variable"),
    ("{speed}", "--bounds angle=0:9", "neither --command nor --template uses angle"),
    ("{speed}", "--template lost.in", "no file lost.in"),
    ("{speed}", f"--template {__file__}", "outside the working folder"),
    ("{speed}", "--shared", "leave it out"),
    ("\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0\x03\0>\0", "", "is not text"),
])
def test_mistakes_are_named_before_any_run(run, text, options, says):
    script("sim.sh", "touch ran; echo 1")
    Path("deck.in").write_text(text)
    code, _, err = run(f"--command ./sim.sh --template deck.in --bounds speed=0:9 {options}")
    assert code and says in err and not Path("ran").exists()


def test_an_edited_template_does_not_resume_an_old_checkpoint(run):
    """Even if no stored value would show the edit."""

    def attempt(limit):
        Path("deck.in").write_text(f"BEGIN {{ print ({{a}} > 8.999 ? {limit} : {{a}}) }}")
        return run(f"--command ./sim.sh --template deck.in {SHORT} --seed 0")

    script("sim.sh", "awk -f deck.in")
    assert attempt(7)[0] == 0
    code, _, err = attempt(8)
    assert code and "another problem" in err and "deck.in" in err
    code, _, err = attempt(7)
    assert code == 0 and "reusing 4" in err
