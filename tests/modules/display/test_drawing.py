"""What is drawn, judged by its pixels."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from main.signals import StreamSpec
from modules.display import palette, sprites
from modules.display.layers import shapes_of
from modules.display.operator_view import OperatorView
from modules.display.scene import FEEDBACK_S, Animation, Field, Scene, TrialEnding
from modules.display.sdl import pygame
from modules.display.sprites import Canvas
from modules.display.vitals import Vitals
from modules.display.window import Viewport
from modules.labels import ChannelFault, GameState, Hold, Link
from modules.task.prompts_module import IMAGERY_WORDS, LONG_REST_WORDS

MOVING = Scene(field=Field(((0.7, 0), (0, 0.7), (0, 0))), cursor=(-0.3, 0.4), target=(0, 0.7))
BLANK = Scene(drawing=((),))
WORDS = (*IMAGERY_WORDS.values(), LONG_REST_WORDS)
SCENES = [
    MOVING,
    replace(MOVING, hold=0.4),
    replace(MOVING, hold=0.4, on_wrong_target=True),
    *(replace(MOVING, ending=TrialEnding(GameState(ord(code)), (0.7, 0))) for code in "HTW"),
    *(replace(MOVING, outage=link) for link in Link),
    replace(MOVING, held=Hold.BRIDGED),
    replace(MOVING, held=Hold.FAINT),
    replace(MOVING, paused=True),
    replace(MOVING, paused=True, outage=Link.SILENT),
    replace(MOVING, stand_in=True),
    replace(MOVING, score=(1, 2)),
    replace(MOVING, time_left=3.0),
    Scene(prompt="Feet"),
    Scene(resting=True),
    Scene(started=False),
    Scene(),
]


def task_stamps(scene, stage):
    return [stage.stamp(shape) for shape in shapes_of(scene)]


def drawn(scene, size=(456, 456), canvas=None):
    """(x, y, colour). At the default size a workspace unit is 200 pixels."""
    canvas = canvas or Canvas(pygame.Surface(size))
    canvas.paint(task_stamps(scene, Viewport(canvas.surface.get_rect())))
    return pygame.surfarray.array3d(canvas.surface)


def where(pixels, color):
    return np.argwhere((pixels == color).all(axis=2)) + 0.5


def brightened(pixels):
    return (pixels.astype(int).sum(axis=2) > 200).tobytes()


@pytest.mark.parametrize("size", [(456, 456), (1200, 456), (456, 900)])
def test_the_workspace_is_square_centred_and_y_up(size):
    pixels, middle = drawn(MOVING, size), np.array(size) / 2
    assert where(pixels, palette.BRIGHT).mean(axis=0) - middle == pytest.approx((-60, -80), abs=1)
    cued = where(pixels, palette.CUED)
    assert cued.mean(axis=0) - middle == pytest.approx((0, -140), abs=1)
    assert np.ptp(cued, axis=0) == pytest.approx((73, 73), abs=2)


@pytest.mark.parametrize(("square", "area"), [(False, math.pi * 20**2), (True, 40**2)])
def test_a_shape_covers_its_true_area(square, area):
    alpha = pygame.surfarray.array_alpha(sprites.solid(20, palette.CUED, square))
    assert alpha.sum() / 255 == pytest.approx(area, rel=0.002)
    assert square or len(np.unique(alpha)) > 10


def test_the_hold_ring_closes_clockwise_from_the_top():
    quarter, full = (where(drawn(replace(MOVING, hold=h)), palette.GOOD) for h in (0.25, 1))
    assert len(quarter) / len(full) == pytest.approx(0.25, abs=0.02)
    assert (quarter[:, 0] > 228).all() and (quarter[:, 1] < 88).all()


def test_every_state_differs_in_shape_and_not_only_in_colour():
    assert len({brightened(drawn(scene)) for scene in SCENES}) == len(SCENES)


def changed(scene, other):
    """The places, in workspace units, of the pixels in which two scenes differ."""
    pixels = np.argwhere((drawn(scene) != drawn(other)).any(axis=2)) + 0.5
    return (pixels - 228) / (200, -200)


def eight_targets(size, square):
    places = tuple((0.7 * math.sin(a), 0.7 * math.cos(a)) for a in np.arange(8) * math.pi / 4)
    return Scene(field=Field((*places, (0, 0)), size, square), target=places[0])


def inside_cue(scene, places):
    distances = np.linalg.norm(places - scene.target, np.inf if scene.field.square else 2, axis=1)
    return distances < scene.field.size / 2 - 0.01


@pytest.mark.parametrize("square", [False, True])
@pytest.mark.parametrize("size", [0.2, 0.4, 0.7])
def test_the_copilot_leaves_the_cue_untouched(size, square):
    scene = eight_targets(size, square)
    helped = replace(scene, charges=tuple((place, 1.0) for place in scene.field.targets))
    places = changed(scene, helped)
    assert len(places) and not inside_cue(scene, places).any()


@pytest.mark.parametrize(("size", "square"), [(0.2, False), (0.6, False), (0.5, True)])
@pytest.mark.parametrize(("code", "ended_on"), [("H", 0), ("T", 0), ("W", 1), ("H", 8), ("T", 4)])
def test_the_last_outcome_is_neither_on_the_new_cue_nor_above_it(size, square, code, ended_on):
    scene = eight_targets(size, square)
    ending = TrialEnding(GameState(ord(code)), scene.field.targets[ended_on])
    places = changed(scene, replace(scene, ending=ending))
    assert len(places) and not inside_cue(scene, places).any()
    assert not ((np.abs(places[:, 0]) < size / 2) & (places[:, 1] > 0.7)).any()


def test_the_last_outcome_is_not_on_a_new_prompt():
    scene = Scene(prompt="Feet")
    places = changed(scene, replace(scene, ending=TrialEnding(GameState.HIT, (0, 0))))
    assert (places[:, 1] < -0.9).all()


@pytest.mark.parametrize("prompt", [*WORDS, None])
def test_all_of_a_prompt_is_at_one_spot(prompt):
    scene = Scene(prompt=prompt, resting=not prompt, prompts=WORDS, time_left=3.0, progress=0.5)
    assert np.hypot(*changed(scene, BLANK).T).max() < 0.23
    between = replace(scene, prompt=None, resting=True, time_left=2.0)
    assert (np.hypot(*changed(scene, between).T) < 0.18).all()
    if prompt:
        words = where(drawn(scene), palette.BRIGHT)
        assert (words.min(axis=0) + words.max(axis=0)) / 2 == pytest.approx((228, 228), abs=4)


@pytest.mark.parametrize("flicker_hz", [(), (("left", 13.0),)])
def test_the_ring_around_the_prompts_fills_with_the_progress(flicker_hz):
    start = Scene(resting=True, flicker_hz=flicker_hz, progress=0.0)
    quarter, whole = (changed(start, replace(start, progress=share)) for share in (0.25, 1))
    assert len(quarter) / len(whole) == pytest.approx(0.25, abs=0.02)
    assert (quarter > -0.01).all()


@pytest.mark.parametrize(("size", "is_framed"), [(0.2, True), (0.4, False)])
def test_nothing_crosses_a_patch_and_one_that_hides_the_cue_is_framed(size, is_framed):
    alone = Scene(cursor=(0, 0.4), flicker_hz=(("up", 21.0), ("right", 17.0)))
    scene = replace(eight_targets(size, False), cursor=alone.cursor, flicker_hz=alone.flicker_hz)
    places = changed(alone, replace(scene, charges=(((0, 0.7), 1.0),)))
    for patch in (0, 0.7), (0.3, 0.4):
        assert np.abs(places - patch).max(axis=1).min() > 0.11
    side_of_frame = drawn(scene)[228 + 26, 88]
    assert tuple(side_of_frame) == (palette.ACCENT if is_framed else palette.CUED)


def test_painting_changes_equals_painting_afresh():
    canvas = Canvas(pygame.Surface((456, 456)))
    for index in np.random.default_rng(0).integers(len(SCENES), size=60):
        assert np.array_equal(drawn(SCENES[index], canvas=canvas), drawn(SCENES[index]))


def test_a_moving_cursor_repaints_little_and_a_still_one_nothing():
    canvas = Canvas(pygame.Surface((456, 456)))
    stage, moved = Viewport(canvas.surface.get_rect()), replace(MOVING, cursor=(-0.29, 0.4))
    canvas.paint(task_stamps(MOVING, stage))
    assert 0 < sum(area.w * area.h for area in canvas.paint(task_stamps(moved, stage))) < 1000
    assert canvas.paint(task_stamps(moved, stage)) == []


@pytest.mark.parametrize("words", ["W" * 100_000, "a\0b\nc {0} %s", "左手 🖐", "\ud800 x"], ids=len)
def test_any_prompt_is_drawn_inside_the_window(words):
    inked = np.argwhere((drawn(Scene(prompt=words)) != palette.BACKGROUND).any(axis=2))
    assert 0 < inked.min() < inked.max() < 455


def test_colours_stay_apart_under_deuteranopia():
    machado = np.array([[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]])
    colors = [palette.BACKGROUND, palette.CUED, palette.GOOD, palette.BAD, palette.BRIGHT]
    seen = ((np.array(colors) / 255) ** 2.2 @ machado.T).clip(0, 1) ** (1 / 2.2)
    assert min(math.dist(a, b) for a, b in combinations(seen, 2)) > 0.4


def test_the_cursor_glides_but_jumps_when_put_back():
    animation = Animation(Scene(cursor=(0, 0)), 0.05)
    animation.advance(Scene(cursor=(0.1, -0.2)), 1.0)
    assert animation.at(1.025).cursor == pytest.approx((0.05, -0.1))
    assert animation.at(9).cursor == (0.1, -0.2)
    animation.advance(Scene(cursor=(0, 0)), 10.0, new_trial=True)
    assert animation.at(10.0).cursor == (0, 0)


def test_an_ending_lingers_and_then_goes():
    animation, hit = Animation(Scene(), 0.05), TrialEnding(GameState.HIT, (0, 0))
    animation.advance(Scene(ending=hit), 1.0)
    animation.advance(Scene(), 1.05)
    assert (animation.at(1.3).ending, animation.at(1.01 + FEEDBACK_S).ending) == (hit, None)


def test_thinning_a_fast_trace_keeps_a_spike():
    vitals, rows = Vitals(StreamSpec(("C3",), 16_000), 0.05), np.zeros((80_000, 1), np.float32)
    rows[12_345] = 500
    vitals.add_eeg(rows)
    places, values = vitals.traces(400)
    assert len(values) == 800 and values.max() == pytest.approx(500, abs=0.1)
    assert places[values.argmax()] == pytest.approx(12_345 / 80_000, abs=1 / 400)


def test_the_operator_sees_which_channel_is_faulty_at_any_size():
    vitals = Vitals(StreamSpec(("C3", "C4"), 125), 0.05)
    vitals.add_eeg(np.full((700, 2), (np.nan, 9000), np.float32))
    vitals.add_ticks(np.zeros(5), 0)
    vitals.set_output(np.array([np.inf, 0, np.nan, 1]))
    vitals.faults = {"C3": ChannelFault.FLAT}
    view = OperatorView(vitals, 100)
    for size in (1, 1), (220, 220), (3000, 230), (500, 500):
        image = view.stamp(pygame.Rect((0, 0), size)).image
    red, _, blue = pygame.surfarray.array3d(image)[300, 30:400].astype(int).T
    assert np.argmax(red - blue) == pytest.approx(370 / 4, abs=3)
    assert np.argmax(blue - red) == pytest.approx(370 * 3 / 4, abs=3)


@pytest.mark.parametrize(
    ("dt", "frame_s", "xs"), [(0.06, 0.02, [1, 2, 3]), (0.008, 0.008, [3] * 3)]
)
def test_a_frame_shows_where_the_glide_is_at_its_end(dt, frame_s, xs):
    animation = Animation(Scene(cursor=(0, 0)), dt, frame_s)
    animation.advance(Scene(cursor=(3, 0)), 1.0)
    assert [animation.at(1 + n * frame_s).cursor[0] for n in range(3)] == pytest.approx(xs)
