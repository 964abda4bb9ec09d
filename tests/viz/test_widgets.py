"""The widgets, driven from Python. test_widgets_in_browser.py drives them as a reader does."""

import math
import time

import matplotlib as mpl
import numpy as np
import pytest
from PIL import ImageColor
from scipy.optimize import NonlinearConstraint

from dsz_lit import problems
from dsz_lit.viz import COLOURS, widgets
from dsz_lit.viz.functions import as_problem
from dsz_lit.viz.recordings import record_learned, record_paper

BOUNDS = [(-2, 2), (-2, 2)]
OF_A_FUNCTION = set(widgets.__all__) - {"trade_off"}
DISC = NonlinearConstraint(lambda x: x[0] ** 2 + x[1] ** 2, -np.inf, 1)


class Bowl:
    """A function that counts its calls, and takes `delay` seconds over each."""

    def __init__(self, delay=0.0):
        self.delay, self.calls = delay, 0

    def __call__(self, x):
        self.calls += 1
        if self.delay:
            time.sleep(self.delay)
        return (x[0] - 1) ** 2 + x[1] ** 2


def with_own(name, fun, **options):
    limits = [DISC] if name == "constraints" else []
    return getattr(widgets, name)(fun, BOUNDS, *limits, **options)


@pytest.mark.parametrize("name", widgets.__all__)
def test_every_control_changes_the_picture(name):
    settings = dict(mpl.rcParams)
    widget = getattr(widgets, name)()
    for key, control in widget.controls.items():
        before = widget.image.value
        if key == "step":
            control.value = control.min + (control.value == control.min)
        else:
            control.index = 1 if control.index == 0 else 0
        assert widget.image.value != before, key
        assert "Error" not in widget.note.value
    assert dict(mpl.rcParams) == settings


@pytest.mark.parametrize("name", widgets.__all__)
def test_every_colour_is_in_the_key(name):
    widget = getattr(widgets, name)()
    canvas = widget.drawing.canvas
    pixels, split = np.asarray(widget.picture), -round(canvas.key_height * canvas.figure.dpi)

    def meanings(part):
        return {key for key, colour in COLOURS.items() if (part == ImageColor.getrgb(colour)).all(-1).any()}

    assert meanings(pixels[:split]) - {"neutral", "published"} <= meanings(pixels[split:])


@pytest.mark.parametrize("name", sorted(OF_A_FUNCTION - {"conditions"}))
def test_moving_a_view_calls_nothing(name):
    bowl = Bowl()
    widget = with_own(name, bowl, p=[1, 0], vectorized=True)
    (view,) = widget.views.values()
    calls, before = bowl.calls, widget.image.value
    if "step" in widget.views:
        view.value = view.max if view.value < view.max else view.min
    else:
        view.index = 0
    assert widget.image.value != before and bowl.calls == calls


def test_a_slow_function_gets_a_coarser_map_until_the_reader_asks_for_more():
    bowl = Bowl(delay=0.01)
    widget = widgets.shrinking_box(bowl, BOUNDS, p=[1, 0], m=2, max_iter=40)
    assert bowl.calls < 300 and "too slow" in widget.note.value
    assert not any("best" in text for text in captions(widget))  # The surface's values are not the function's

    calls = bowl.calls
    widget.controls["c"].value = 0.8
    assert bowl.calls == calls

    widget.button.click()
    assert bowl.calls >= calls + 2 * 2 * 40
    assert widget.note.value == "" and widget.button.layout.display == "none"
    assert any("best" in text for text in captions(widget))


def test_a_slow_function_of_many_variables_waits_for_the_button():
    bowl = Bowl(delay=0.01)
    widget = widgets.narrowing(bowl, BOUNDS * 2, p=[1, 0, 0, 0], max_evals=1000)
    assert bowl.calls < 20 and widget.button.layout.display is None

    bowl.delay, before = 0, widget.image.value
    widget.button.click()
    assert bowl.calls > 900 and widget.image.value != before


@pytest.mark.parametrize("name", sorted(OF_A_FUNCTION))
def test_a_function_may_fail_in_places_and_in_the_middle(name):
    widget = with_own(name, lambda x: math.sqrt(-0.5 - x[0]) - x[1] ** 2, maximize=True)
    assert widget.image.value and "Error" not in widget.note.value
    assert "ValueError" in widget.error.value


def test_a_function_that_fails_everywhere_raises_its_own_error():
    with pytest.raises(AttributeError, match="sqr"):
        widgets.shrinking_box(lambda x: math.sqr(x[0]), BOUNDS)


@pytest.mark.parametrize("vectorized", [False, True])
def test_errors_are_counted_and_the_first_is_shown(vectorized):
    refused = []

    def misspelt(x):
        if np.any(x[0] > 1):
            refused.append(np.size(x) == 2)
            return math.sqr(25)
        return (x[0] - 2) ** 2 + x[1] ** 2

    widget = widgets.conditions(misspelt, BOUNDS, vectorized=vectorized)
    assert f"misspelt raised an error at {sum(refused):,} of" in widget.error.value
    assert "AttributeError" in widget.error.value and "sqr" in widget.error.value
    grid = widget.problem(widget.values).grid
    assert np.array_equal(np.isnan(grid.values).all(axis=1), grid.ticks[0] > 1)

    widget.controls["function"].value = "sphere"
    assert widget.error.value == ""


def test_an_error_in_a_constraint_is_shown():
    root = NonlinearConstraint(lambda x: 1 / int(x[0] > -1) * x[1], -np.inf, 1)
    assert "A constraint raised" in widgets.constraints(Bowl(), BOUNDS, root, max_iter=20).error.value


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    "fun",
    [
        lambda x: np.sum((x - [1, 2]) ** 2, axis=0),
        lambda x: math.sin(x[0] - 1) ** 2 + (x[1] - 2) ** 2,
        lambda x: np.linalg.norm(x.T - [1, 2]),
    ],
)
def test_a_function_of_one_point_just_works(fun, vectorized):
    widget = widgets.conditions(fun, [(0, 3), (0, 3)], vectorized=vectorized)
    assert np.allclose(widget.problem(widget.values).optimum[0], [1, 2], atol=0.01)
    assert widget.error.value == "" and ("one at a time" in widget.note.value) == vectorized


@pytest.mark.parametrize(("m", "max_iter"), [(1, 20), (1, 21), (3, 20)])
def test_both_boxes_spend_the_same(m, max_iter):
    values = []
    problem = as_problem(lambda x: values.append(Bowl()(x)) or values[-1], BOUNDS)
    for record, settings in ((record_paper, (0.9, 2)), (record_learned, ())):
        values.clear()
        run = record(problem, m, max_iter, *settings, seed=0)
        assert len(values) == m * max_iter and len(run.boxes) == max_iter
        assert np.array_equal(run.best, np.minimum.accumulate(values)[m - 1 :: m])


def captions(widget):
    """The texts that the present frame adds to the picture."""
    texts, drawing = [], widget.drawing

    def draw():
        drawing.draw(**{name: view.value for name, view in widget.views.items()})
        texts.extend(text.get_text() for ax in drawing.canvas.figure.axes for text in ax.texts)

    drawing.canvas.frame(draw)
    return texts


def test_every_step_of_the_fit_slider_changes_the_fit():
    widget, fits = widgets.distribution(), set()
    for index in range(len(widget.controls["share"].options)):
        widget.controls["share"].index = index
        fits |= {text for text in captions(widget) if text.startswith("rate")}
    assert len(fits) == len(widget.controls["share"].options)


def test_a_round_of_narrowing_stays_up_long_enough_to_read():
    assert widgets.narrowing(n=2, max_evals=2000).play.interval >= 1000


def test_an_unknown_optimum_is_found():
    widget = widgets.conditions(lambda x: 3 - Bowl()(x), BOUNDS, vectorized=True, maximize=True)
    p, _ = widget.problem(widget.values).optimum
    assert np.allclose(p, [1, 0], atol=0.1)


def test_an_empty_legal_region_is_explained():
    nowhere = NonlinearConstraint(lambda x: x[0], 5, np.inf)
    widget = widgets.constraints(Bowl(), BOUNDS, nowhere, vectorized=True)
    assert "legal points" in widget.drawing.canvas.figure.texts[0].get_text()


def test_an_interrupted_run_is_reported_and_the_widget_lives_on():
    def fun(x):
        if interrupt:
            raise KeyboardInterrupt
        return Bowl()(x)

    interrupt = False
    widget = widgets.shrinking_box(fun, BOUNDS, p=[1, 0], vectorized=True, m=2, max_iter=5)
    interrupt = True
    widget.controls["seed"].value = 1
    assert "out of date" in widget.note.value
    interrupt = False
    widget.controls["seed"].value = 2
    assert widget.note.value == ""


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda f: widgets.shrinking_box("rastrign"), "fun may be one of"),
        (lambda f: widgets.shrinking_box(f), "bounds are needed"),
        (lambda f: widgets.shrinking_box(f, BOUNDS * 2), "two variables"),
        (lambda f: widgets.shrinking_box(problems.get("hartmann-3")), "two variables"),
        (lambda f: widgets.shrinking_box("branin", BOUNDS), "its own bounds"),
        (lambda f: widgets.shrinking_box("g6"), "has constraints"),
        (lambda f: widgets.shrinking_box(f, [(0, 1), (2, 2)]), "fix a variable"),
        (lambda f: widgets.shrinking_box(f, BOUNDS, p=[9, 9]), r"\bp\b"),
        (lambda f: widgets.shrinking_box(f, BOUNDS, c=1.5), "c must be"),
        (lambda f: widgets.shrinking_box(f, BOUNDS, seed=-1), "seed"),
        (lambda f: widgets.conditions(f, BOUNDS, k=3), "k must be"),
        (lambda f: widgets.conditions(lambda x: x**2, BOUNDS, vectorized=True), "one real number"),
        (lambda f: widgets.success_rate(f, BOUNDS, max_evals=5), "max_evals"),
        (lambda f: widgets.narrowing(f, BOUNDS, method="mean"), "method"),
        (lambda f: widgets.constraints(f, BOUNDS), "constraints"),
        (lambda f: widgets.constraints(f, BOUNDS, NonlinearConstraint(np.sum, 1, 1)), "equality"),
    ],
)
def test_bad_input_is_explained_before_any_call(make, message):
    bowl = Bowl()
    with pytest.raises((TypeError, ValueError), match=message):
        make(bowl)
    assert bowl.calls == 0
