"""Flicker on the participant's screen, measured from its pixels on a clock that the test turns."""

import gc
import math
import os

import numpy as np
import pytest
from scipy.signal import lombscargle

from main.api import ValueOut
from main.batch import Batch
from main.harness import Harness
from main.loop.memory import HEADER
from main.module import Context
from main.session import open_session
from main.signals import Signal, StreamSpec, ValueSpec
from main.support.errors import InputError
from modules.display import display_module, palette, window
from modules.display.borrowed import _Keeper
from modules.display.display_module import Display
from modules.display.frame_timing import refresh_period
from modules.display.layers import shapes_of
from modules.display.loan import Frame, WindowSettings
from modules.display.operator_view import OperatorView
from modules.display.scene import PLEASE_REST, Scene
from modules.display.sdl import pygame
from modules.display.vitals import Vitals
from modules.frame_record import recorded_frames
from modules.labels import Cue
from modules.task.contract import Declaration, Shape, Task
from tests.support import synaptick, synaptick_json, write

HZ = {"left": 13.0, "right": 17.0, "up": 21.0, "down": 15.3}
PIXELS = {"left": (77, 107), "right": (149, 107), "up": (107, 77), "down": (107, 137)}
"""A pixel of each patch, clear of its arrow, in a window of 228 by 228."""
STEADY = [palette.FAINT] * 4


class Monitor:
    """A clock that moves only when told to, and by a flip: to the next refresh, or by `flip_s`."""

    def __init__(self):
        self.now, self.refresh_hz, self.flip_s = 100.0, None, 0.0

    def perf_counter(self):
        return self.now

    def time_ns(self):
        return round(1e9 * self.now)

    def flip(self, *_):
        self.now += self.flip_s
        if self.refresh_hz:
            self.now = (math.floor(self.now * self.refresh_hz + 1e-6) + 1) / self.refresh_hz


@pytest.fixture
def monitor(monkeypatch):
    monitor = Monitor()
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    for module in display_module, window:
        monkeypatch.setattr(module, "time", monitor)
    for name in "flip", "update":
        monkeypatch.setattr(pygame.display, name, monitor.flip)
    monkeypatch.setattr(window, "UNSEEN_DRIVERS", ())
    monkeypatch.setattr(window, "_GRAPHICS_CARDS", [os.curdir])
    yield monitor
    pygame.display.quit()
    gc.unfreeze()


class Screen:
    """A display of a cursor that a flicker decoder steers."""

    def __init__(self, monitor, context=None, **params):
        params = {"epilepsy_asked": True, "width_px": 228, "height_px": 228} | params
        self.monitor, self.display = monitor, Display(context, **params)
        self.display.context.signals["decoder"] = Signal(ValueSpec((4,), info={"flicker_hz": HZ}))
        Harness(
            self.display,
            decoded_pos=ValueSpec((2,)),
            signal_ok=ValueSpec((1,)),
            decoder_hold=ValueSpec((1,)),
        )

    def frame(self, after_s=1 / 60, tick=True, **values):
        """Draw a frame `after_s` after the last, and return each patch's colour."""
        self.monitor.now += after_s
        fields = [("decoded_pos", "f4", 2), ("signal_ok", "f4", (1,)), ("decoder_hold", "f4", (1,))]
        ticks = np.zeros(int(tick), [*((name, "int64") for name in HEADER), ("values", fields)])
        ticks["end_ns"] = ticks["deadline_ns"] = self.monitor.time_ns()
        for name, value in ({"signal_ok": 1} | values).items():
            ticks["values"][name] = value
        self.display.observe(Batch(ticks, 0, {}, {}, False))
        surface = pygame.display.get_surface()
        return [tuple(surface.get_at(pixel))[:3] for pixel in PIXELS.values()]

    @property
    def flickers(self):
        return self.display._window.shown.highest_hz > 0


def test_frames_keep_the_monitors_usual_rate_at_the_live_tick(monitor):
    display = Screen(monitor, Context(dt=0.016)).display
    assert display.interval_s == 1 / 60 and not display.follows_ticks


@pytest.mark.parametrize("refresh_hz", [None, 59.94, 144])
@pytest.mark.parametrize("drop_share", [0, 0.1])
def test_each_patch_is_a_sine_of_its_frequency(monitor, refresh_hz, drop_share):
    monitor.refresh_hz = refresh_hz
    screen, rng = Screen(monitor), np.random.default_rng(0)
    period = 1 / (refresh_hz or 60)
    drops = rng.random(round(2 / period)) < drop_share
    times, colors = [], []
    for dropped in drops:
        drawing = rng.uniform(0.1, 0.9) if refresh_hz else 1
        colors.append(screen.frame((drawing + dropped) * period))
        times.append(monitor.now)
    times, colors = np.array(times), np.array(colors)
    assert (colors == colors[..., :1]).all(), "it is grey"
    tried = np.arange(5, 29, 0.01)
    for light, hz in zip((colors[..., 0].T / 255) ** 2.2, HZ.values(), strict=True):
        power = lombscargle(times, light - light.mean(), math.tau * tried)
        assert tried[power.argmax()] == pytest.approx(hz, abs=0.05)
        waves = np.exp(1j * math.tau * hz * np.outer(times, [1, 2, 3]))
        basis = np.column_stack([waves.real, waves.imag, np.ones(len(times))])
        fit = np.linalg.lstsq(basis, light, rcond=None)[0]
        first, *harmonics = np.hypot(fit[:3], fit[3:6])
        assert first == pytest.approx(0.5, abs=0.01) and max(harmonics) < 0.01 * first
        assert np.abs(basis @ fit - light).max() < 0.01, "a drop spoils no other frame"
    screen.display.teardown()
    assert screen.display.facts["frames"] == {
        "shown": len(drops),
        "dropped": drops[1:].sum(),
        "rate_hz": refresh_hz or 60,
        "vsync": bool(refresh_hz),
    }


def test_flips_that_do_not_wait_or_are_irregular_are_not_vsync():
    assert refresh_period(np.arange(30) * 0.0005) is None
    assert refresh_period(np.cumsum(np.geomspace(0.004, 0.06, 30))) is None
    assert refresh_period(np.delete(np.arange(30), [4, 9]) / 75) == pytest.approx(1 / 75)


def press(key):
    pygame.event.post(pygame.event.Event(pygame.KEYDOWN, key=key))


@pytest.mark.parametrize("key", [pygame.K_SPACE, pygame.K_ESCAPE])
def test_a_key_stops_the_flicker_before_any_tick_shows_it(monitor, key):
    screen = Screen(monitor)
    assert screen.frame() != STEADY
    press(key)
    assert screen.frame(tick=False) == STEADY


def test_a_borrowed_window_is_steady_in_the_frame_of_the_key(monitor):
    settings = WindowSettings((228, 228), False, 0, None, can_flicker=True)
    keeper = _Keeper(settings._replace(can_flicker=False), PLEASE_REST)
    scene = Scene(cursor=(0, 0), flicker_hz=tuple(HZ.items()), flickers=True)
    keeper._draw(frame := Frame(settings, scene, None, None, set()))
    assert keeper._window.shown.highest_hz == 21
    press(pygame.K_SPACE)
    assert keeper._draw(frame) == [window.Request.PAUSE] and not keeper._window.shown.highest_hz


@pytest.mark.parametrize(
    "cause", [{"signal_ok": 0}, {"decoder_hold": 1}, {"tick": False, "after_s": 0.35}]
)
def test_nothing_flickers_while_the_task_waits_or_the_ticks_stall(monitor, cause):
    screen = Screen(monitor)
    for given in {}, cause, {}:
        screen.frame(**given)
        assert screen.flickers == (not given)


def test_a_fast_session_is_steady_and_an_inline_one_is_refused(monitor):
    assert Screen(monitor, Context(fast=True, inline=True)).frame() == STEADY
    with pytest.raises(InputError, match="--inline"):
        Screen(monitor, Context(inline=True))


def test_drawing_too_needs_the_confirmation(monitor):
    with pytest.raises(InputError, match="--set epilepsy_asked=true"):
        Screen(monitor, epilepsy_asked=False)
    plain = window.Window((228, 228), False, 0, None)
    plain.show(Scene(cursor=(0, 0), flicker_hz=tuple(HZ.items()), flickers=True), None)
    assert pygame.display.get_surface().get_at(PIXELS["up"])[:3] == palette.FAINT


@pytest.mark.parametrize(
    ("facts", "params"),
    [({}, {"frame_rate_hz": 42}), ({"refresh_hz": 30}, {}), ({"flip_s": 0.03}, {})],
)
def test_a_screen_that_is_too_slow_is_refused(monitor, monkeypatch, facts, params):
    vars(monitor).update(facts)
    if "flip_s" in facts:
        monkeypatch.setattr(window, "UNSEEN_DRIVERS", ("dummy",))
    with pytest.raises(InputError, match="21 Hz needs more than 42"):
        Screen(monitor, **params)


def test_lasting_slowness_pauses_the_session_but_a_hiccup_does_not(monitor, caplog):
    screen = Screen(monitor)
    control = screen.display.context.control
    for gap in [*[1 / 60] * 70, 2.0, *[1 / 60] * 140]:
        screen.frame(gap)
    assert not control.paused
    for _ in range(130):
        screen.frame(1 / 30)
    assert control.paused and not screen.flickers
    assert "paused: the screen shows 30 frames a second" in caplog.text
    screen.display.teardown()
    assert "The screen dropped" in caplog.text


@pytest.mark.parametrize("size", [1.0, 5.0, math.inf])
def test_large_red_shapes_become_small_and_grey(monitor, size):
    shapes = [Shape("square", (x, 0), size, "bad", flicker_hz=15) for x in (-0.6, 0.6)]
    screen = window.Window((228, 228), False, 0, None, can_flicker=True)
    frames = []
    for monitor.now in 0.25 / 15, 0.75 / 15:
        screen.show(Scene(drawing=tuple(shapes), flickers=True), None)
        frames.append(pygame.surfarray.array3d(pygame.display.get_surface()).astype(int))
    assert 0.115 < (np.abs(frames[0] - frames[1]).max(axis=2) > 128).mean() < 0.13
    assert all((frame[..., 0] <= frame[..., 2]).all() for frame in frames)


def test_a_label_shows_on_white_as_on_black(monitor):
    key = Shape("card", size=0.6, width=1, flicker_hz=15)
    screen = window.Window((456, 456), False, 0, None, can_flicker=True)
    for monitor.now in 0.25 / 15, 0.75 / 15:
        screen.show(Scene(drawing=(key, Shape("text", size=0.3, text="H")), flickers=True), None)
        label = pygame.surfarray.array3d(pygame.display.get_surface())[200:256, 200:256, 0]
        assert (label < 40).sum() > 200 and (label > 200).sum() > 200


@pytest.mark.parametrize("cursor", [(0, 0), (1, 0.2), (-1, -1)])
def test_the_patches_stay_in_view_apart_and_on_their_sides(cursor):
    shapes = shapes_of(Scene(cursor=cursor, flicker_hz=tuple(HZ.items())))
    left, right, up, down = (
        next(np.array(shape.at) for shape in shapes if shape.flicker_hz == hz) for hz in HZ.values()
    )
    assert right - left == pytest.approx([0.6, 0]) and up - down == pytest.approx([0, 0.6])
    assert np.abs([left, right, up, down]).max() + 0.11 <= 1.14 + 1e-9
    assert (left + right) / 2 == pytest.approx(np.clip(cursor, -0.73, 0.73))


@pytest.mark.parametrize(("cue", "place"), [("up", (0, 0.3)), ("rest", (0, 0))])
def test_a_prompt_marks_where_to_look(cue, place):
    shapes = shapes_of(Scene(prompt="Look", prompted=cue, flicker_hz=tuple(HZ.items())))
    assert [shape.at for shape in shapes if shape.color == "good"] == [place]
    assert {shape.flicker_hz for shape in shapes} == {0, *HZ.values()}


def test_the_operators_panel_is_the_same_when_drawn_over_several_frames(monitor):
    vitals, area = Vitals(StreamSpec(("O1", "Oz", "O2"), 125), 0.05), pygame.Rect(0, 0, 300, 300)
    vitals.add_eeg(np.random.default_rng(0).normal(0, 20, (200, 3)))
    whole, spread = OperatorView(vitals, 100).stamp(area).image, OperatorView(vitals, 100)
    *unfinished, last = (spread.stamp(area, budget_s=0).image for _ in range(4))
    assert not any(image.get_width() for image in unfinished)
    assert pygame.image.tobytes(last, "RGB") == pygame.image.tobytes(whole, "RGB")


def test_only_filled_shapes_flicker():
    class Blinking(Task):
        trial_index, state_task = ValueOut(1, "int32"), ValueOut(1, "int8")

        def declare(self):
            return Declaration({Cue.UP: "up"}, "cue", drawing=(Shape("text", flicker_hz=15),))

    with pytest.raises(InputError, match="'text' cannot flicker"):
        Harness(Blinking())


LAMP = """
    from synaptick import Declaration, Shape, Task, ValueOut

    class Lamp(Task):
        trial_index, state_task = ValueOut(1, "int32"), ValueOut(1, "int8")
        hz = ValueOut(1)

        def declare(self):
            return Declaration({0: "left"}, None, drawing=(Shape("disc", flicker_hz="hz"),))

        def step(self, tick):
            self.hz.array[0] = 7 if tick.number >= 10 else 0
"""
MODEL = """
    modules:
      lamp:
      display: {params: {width_px: 200, height_px: 200}}
      logger:
"""


def test_a_labs_flicker_needs_confirming_and_its_frames_are_recorded(tmp_path, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    write(tmp_path / "lamp.py", LAMP)
    model, out = write(tmp_path / "model.yaml", MODEL), tmp_path / "session"
    refused = synaptick("validate", model, cwd=tmp_path)
    assert refused.returncode == 2 and "epilepsy" in refused.stderr
    confirm = "display.epilepsy_asked=true"
    synaptick_json("run", model, "--set", confirm, "--seconds", 1.5, "--out", out, cwd=tmp_path)
    session = open_session(out)
    frames, ticks = recorded_frames(session), session["task"]
    assert len(frames) == session.facts("frames")[0]["shown"]
    assert frames["task_step"][-1] == len(ticks) - 1
    assert frames["flickering"].any() and not frames["flickering"][frames["task_step"] < 10].any()
    due_s = (ticks["tick_slot"].ravel()[frames["task_step"]] + 1) * 0.05
    assert (frames["shown_s"] > due_s).all() and (np.diff(frames["shown_s"]) > 0).all()
    assert synaptick_json("replay", out, cwd=tmp_path)["identical"]
