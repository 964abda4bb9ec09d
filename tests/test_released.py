"""What worked with a release still works: its names, its flags, and the files that it wrote."""

import inspect
import json
import math
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest
from entry_points import Watched
from scipy.optimize import NonlinearConstraint

from dsz_lit import Choice, Integer, Optimizer, Permutation, Real, Simplex, fit, load, minimize
from dsz_lit.cli.main import main

pytestmark = pytest.mark.filterwarnings("error")
DATA = Path(__file__).parent / "data"
STORED = {v: json.loads((DATA / f"released_v{v}/expected.json").read_text()) for v in (1, 2)}
EXPECTED = json.loads((DATA / "interface.json").read_text())


@pytest.mark.parametrize("name", EXPECTED["interface"])
def test_a_public_name_takes_the_same_arguments(name):
    thing = pkgutil.resolve_name(name if name.startswith("dsz_lit") else f"dsz_lit.{name}")
    if not (old := EXPECTED["interface"][name]):
        return  # A constant or a module, which has only to exist
    new = dict(inspect.signature(thing).parameters)
    order = list(new)
    for place, (argument, kind, had_default) in enumerate(old):
        parameter = new.pop(argument)
        assert parameter.default is not parameter.empty or not had_default
        assert order.index(argument) == place or not kind.startswith("POSITIONAL")
    assert [p.name for p in new.values() if p.default is p.empty and "VAR" not in p.kind.name] == []


@pytest.mark.parametrize("command", EXPECTED["flags"])
def test_a_command_has_the_same_flags(command, capsys):
    main([command, "--help"])
    assert set(EXPECTED["flags"][command]) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out))


def loss(v):
    if v["depth"] > 16:
        raise RuntimeError("too deep")
    return np.log10(v["rate"] / 1e-3) ** 2 + abs(v["depth"] - 7) + (v["kind"] != "b")


def noisy_bowl():
    noise = np.random.default_rng(0)
    return lambda x: x @ x + noise.normal()


def blend(v):
    return ((v["blend"] - [0.5, 0.3, 0.2]) ** 2).sum() + (v.get("heat", 0.9) - 0.4) ** 2


def call(name):
    """The function, the bounds and the options of the run that wrote this file."""
    space = {"rate": Real(1e-6, 1, log=True), "depth": Integer(1, 20), "kind": Choice(["a", "b", None])}
    circle = {"constraints": NonlinearConstraint(None, 1, 1), "maximize": True}
    cured = {
        "blend": Simplex(3),
        "cure": Choice(["air", "oven"]),
        "heat": Real(0, 1, when={"cure": ["oven"]}),
    }
    return {
        "costly": (blend, cured, {"max_evals": 30}),
        "unbounded": (
            lambda x: (x[0] - 3e4) ** 2 / 1e6 + (x[1] - 2) ** 2,
            [(None, None), (0, None)],
            {"x0": [1, 1], "max_evals": 400},
        ),
        "widened": (lambda x: ((x - 1.5) ** 2).sum(), [(-1, 2)] * 2, {"max_evals": 420}),
        "confirmed": (lambda x: ((x - 0.3) ** 2).sum(), [(-1, 1)] * 2, {}),
        "spent": (
            lambda x: x @ x + 2 * np.sin(3 * x + 1).sum(),
            [(-3, 3)] * 2,
            {"max_evals": 900, "batch": 3},
        ),
        "noisy": (noisy_bowl(), [(-2, 3)] * 3, {"max_evals": 500, "noisy": True}),
        "constrained": (lambda x: (x.sum(), [x @ x]), [(-2, 2)] * 2, {"max_evals": 300, **circle}),
        "named": (loss, space, {"max_evals": 120, "on_error": "skip"}),
        "ordering": (
            lambda v: np.abs(np.diff(v["order"])).sum(),
            {"order": Permutation(9)},
            {"max_evals": 200},
        ),
    }[name]


@pytest.fixture(params=["as written", "with other searches"])
def copy(request, tmp_path):
    """With another random stream no file replays, which is how it looks to any later set of searches."""

    def copied(version, name):
        text = (DATA / f"released_v{version}/{name}.jsonl").read_text()
        text = text if request.param == "as written" else re.sub(r'"stream": "\d+"', '"stream": "1"', text)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return copied


def plain(value):
    return json.loads(json.dumps(value, default=lambda array: array.tolist()).replace("NaN", '"NaN"'))


@pytest.mark.parametrize(
    ("version", "name"),
    [(v, name) for v in STORED for name in STORED[v] if name not in ("laboratory", "fitted")],
)
def test_a_finished_run_stays_finished_and_can_go_on(version, name, copy):
    (fun, bounds, options), path, expected = call(name), copy(version, name), dict(STORED[version][name])
    fun, text, total = Watched(fun), path.read_bytes(), expected.pop("sum")
    for result in load(path), minimize(fun, bounds, checkpoint=path, **options):
        assert plain({field: result[field] for field in expected}) == expected
        assert math.isclose(np.nansum(result.history.values), total)
    assert len(fun.points) == 1 and path.read_bytes() == text

    longer = minimize(fun, bounds, checkpoint=path, **options | {"max_evals": expected["nfev"] + 40})
    assert len(fun.points) == 40 + 2 and load(path).history == longer.history
    assert load(path).confirmations == longer.confirmations >= expected["confirmations"]
    if version == 1:  # Once such a run goes on, its three confirmations are too few
        assert longer.success == (name == "confirmed")
    if name == "noisy":
        assert abs(longer.fun - longer.x @ longer.x) < 4 * longer.fun_stderr


def test_an_inherited_estimate_gives_way_to_a_more_precise_one(copy):
    fun, bounds, options = call("noisy")
    result = minimize(fun, bounds, checkpoint=copy(1, "noisy"), **options | {"max_evals": 6000})
    assert result.fun_stderr < STORED[1]["noisy"]["fun_stderr"]
    assert abs(result.fun - result.x @ result.x) < 4 * result.fun_stderr


def test_a_fit_keeps_its_errors_and_knows_its_data(copy):
    t, path, expected = np.linspace(0, 4, 12), copy(2, "fitted"), STORED[2]["fitted"]

    def fitted(y):
        bounds = {"size": (0, 10), "rate": (0, 5)}
        options = dict(sigma=0.02, absolute_sigma=True, max_evals=150, checkpoint=path)
        return fit(lambda t, size, rate: size * np.exp(-rate * t), t, y, bounds, **options)

    y = 3 * np.exp(-0.7 * t) + 0.02 * np.sin(40 * t)
    for result in load(path), fitted(y):
        assert result.x == expected["x"] and result.success == expected["success"]
        assert list(result.stderr.values()) == pytest.approx(expected["stderr"], rel=1e-3)
    with pytest.raises(ValueError, match="another problem"):
        fitted(y + 0.01 * (t == 0))


def test_a_sheet_goes_on(tmp_path):
    before = (DATA / "released_v2/sheet.csv").read_bytes()
    (path := tmp_path / "sheet.csv").write_bytes(before)
    words = (
        "--bounds température=20:90:0.5 group=-OH,007,éther --objective yield --maximize --count 2 --append"
    )
    assert main(["suggest", str(path), *words.split()]) == 0
    assert (
        path.read_bytes().startswith(before) and path.read_bytes().count(b"\r\n") == before.count(b"\r\n") + 2
    )


@pytest.mark.parametrize("version", STORED)
def test_a_campaign_keeps_its_pending_points(version, copy):
    space = {"heat": Real(20, 90, step=0.5), "solvent": Choice(["water", "ethanol"])}
    with Optimizer(space, maximize=True, checkpoint=(path := copy(version, "laboratory"))) as lab:
        assert {"pending": lab.pending, "x": lab.result.x} == STORED[version]["laboratory"]
        more = lab.ask(4)
        assert len({tuple(point.values()) for point in lab.pending}) == 7
        lab.tell(lab.pending[:3], [1.0, 2.0, 3.0])
    with Optimizer(space, maximize=True, checkpoint=path) as lab:
        assert lab.pending == more and lab.result.nfev == 8
