"""The display in sessions: on SDL's dummy driver, and in a real window under Xvfb."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from main.batch import Batch
from main.harness import Harness
from main.loop.memory import HEADER
from main.session import open_session
from main.signals import Signal, ValueSpec
from main.support.errors import InputError
from modules.decoding.origin import DecoderOrigin
from modules.display import palette
from modules.display.display_module import Display
from modules.display.layers import shapes_of
from modules.display.scene import TrialEnding
from modules.display.sdl import pygame
from modules.display.window import Window
from modules.labels import CLASSES, Cue, GameState, Link
from modules.task.prompts_module import Prompts
from tests.desktop import private_desktop
from tests.support import start, synaptick, ticks_on_disk, wait_for, write

MODEL = """
    modules:
      timer:
      UpdateEEG: {name: simulated_subject}
      prompts:
      display: {params: {width_px: 400, height_px: 300}}
      logger:
"""
NO_SCREEN = {
    name: value
    for name, value in os.environ.items()
    if name not in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER")
}
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="other systems have a screen")


@pytest.fixture
def shown(monkeypatch):
    """Every scene that reaches the window, on the dummy driver."""
    scenes, show = [], Window.show

    def record(window, scene, operator):
        scenes.append(scene)
        show(window, scene, operator)

    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    monkeypatch.setattr(Window, "show", record)
    yield scenes
    pygame.display.quit()


def observe(info=None, show_charges=True, **values):
    """A display that has seen one batch. Each value is (ticks, size)."""
    arrays = {name: np.array(value, np.float32) for name, value in values.items()}
    fields = [(name, "float32", array.shape[1:]) for name, array in arrays.items()]
    count = max(map(len, arrays.values()), default=1)
    ticks = np.zeros(count, [*((name, "int64") for name in HEADER), ("values", fields)])
    for name, array in arrays.items():
        ticks["values"][name] = array
    display = Display(operator_view=True, show_charges=show_charges)
    Harness(display, **{n: ValueSpec(a.shape[1:], info=info or {}) for n, a in arrays.items()})
    display.observe(Batch(ticks, 0, {}, {}, False))
    return display


def test_a_model_with_no_task_shows_its_clock_and_opens_no_audio(shown):
    observe()
    assert (shown[-1].cursor, shown[-1].prompt, shown[-1].outage) == (None, None, None)
    assert shown[-1].seconds == 0.05 and pygame.mixer.get_init() is None


def test_a_hit_between_two_frames_is_still_shown(shown):
    observe(
        decoded_pos=[[0.5, 0], [0, 0]],
        target_pos=[[0.5, 0], [0, 0.5]],
        game_state=[[GameState.HIT], [GameState.MOVING]],
    )
    assert (shown[-1].ending, shown[-1].target) == (TrialEnding(GameState.HIT, (0.5, 0)), (0, 0.5))


@pytest.mark.parametrize(("cue", "words"), [(Cue.LEFT, "{a}"), (Cue.UP, "Up"), (Cue.NONE, None)])
def test_prompts_use_the_tasks_words(shown, cue, words):
    observe({"words": {"0": "{a}"}}, prompt=[[cue]])
    assert (shown[-1].prompt, shown[-1].resting) == (words, words is None)


@pytest.mark.parametrize(
    ("ok", "link", "outage"), [(1, 0, None), (0, 0, Link.STREAMING), (0, 3, Link.UNPLUGGED)]
)
def test_no_signal_has_its_reason(shown, ok, link, outage):
    observe(signal_ok=[[ok]], link_status=[[link]])
    assert shown[-1].outage is outage


@pytest.mark.parametrize(("info", "labeled"), [({"stand_in": "virtual board"}, True), ({}, False)])
def test_the_virtual_board_is_labeled_as_a_stand_in(shown, info, labeled):
    observe(info, link_status=[[Link.STREAMING]])
    assert shown[-1].stand_in is labeled


@pytest.mark.parametrize(
    ("kind", "output", "shares"),
    [
        ("probabilities", [1, 0, 0, 0], [1, 0, 0, 0]),
        ("scores", [1.5, 0.5, -1, 0], [0.75, 0.25, 0, 0]),
        (None, [1, 0, 0, 0], [1, 0, 0, 0]),
        (None, np.log([5, 3, 1, 1]), [0.5, 0.3, 0.1, 0.1]),
    ],
)
def test_the_operator_sees_the_decoders_true_shares(shown, kind, output, shares):
    info = DecoderOrigin("folder", "00", "method", CLASSES, kind).info() if kind else {}
    assert observe(info, decoder_output=[output])._vitals.probabilities == pytest.approx(shares)


def test_closing_the_window_stops_the_session(shown):
    display = observe()
    pygame.event.post(pygame.event.Event(pygame.QUIT))
    display.observe(Batch(np.zeros(0), 0, {}, {}, False))
    assert display.context.control.end == display.context.control.STOPPED
    assert display.facts == {"stopped_by": "closing the window"}


@pytest.mark.parametrize("paused", [False, True])
def test_a_display_that_fails_stops_only_a_paused_session(shown, paused):
    display = observe()
    display.context.pause(paused)
    display.teardown()
    assert bool(display.context.control.end) == paused


def test_a_wrong_monitor_or_font_is_bad_input(shown, tmp_path):
    with pytest.raises(InputError, match="no monitor 9"):
        Harness(Display(monitor=9))
    for content in b"", b"words", b"OTTO and no more":
        (tmp_path / "a.ttf").write_bytes(content)
        with pytest.raises(InputError, match=r"a\.ttf"):
            Harness(Display(font=tmp_path / "a.ttf"))


@linux_only
def test_falling_back_to_an_unseen_driver_is_refused(monkeypatch, tmp_path):
    monkeypatch.delenv("SDL_VIDEODRIVER", raising=False)
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    monkeypatch.setenv("WAYLAND_DISPLAY", str(tmp_path / "gone"))
    with pytest.raises(InputError, match="--headless"):
        Harness(Display())


def test_importing_the_module_does_not_load_pygame():
    code = "import sys, modules.display.display_module; sys.exit('pygame' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@linux_only
def test_with_no_screen_a_model_validates_but_does_not_run(tmp_path):
    model = write(tmp_path / "model.yaml", MODEL)
    assert synaptick("validate", model, cwd=tmp_path, env=NO_SCREEN).returncode == 0
    refused = synaptick("run", model, "--seconds", 1, cwd=tmp_path, env=NO_SCREEN)
    assert refused.returncode == 2 and "--headless" in refused.stderr


@pytest.fixture
def desktop(tmp_path):
    with private_desktop(tmp_path) as desktop:
        yield desktop


def test_keys_and_resizing_in_a_real_window(desktop, tmp_path):
    environment, xdotool, area_of = desktop.environment, desktop.xdotool, desktop.area_of
    out = tmp_path / "session"
    model = write(tmp_path / "model.yaml", MODEL)
    with start("run", model, "--out", out, "--json", cwd=tmp_path, env=environment) as run:
        try:
            wait_for(lambda: ticks_on_disk(out))
            window = xdotool("search", "--class", "^Synaptick$")
            xdotool("windowmove", window, "0", "0", "windowsize", window, "800", "600")
            wait_for(lambda: area_of(palette.BACKGROUND) > 0.9 * 800 * 600)
            xdotool("windowfocus", "--sync", window, "key", "space")
            wait_for(lambda: area_of(palette.PANEL) > 20_000)
            xdotool("key", "space")
            wait_for(lambda: area_of(palette.PANEL) < 1000)
            xdotool("key", "o")
            wait_for(lambda: area_of(palette.PANEL) > 100_000)
            xdotool("key", "Escape")
            printed, errors = run.communicate(timeout=60)
        finally:
            run.kill()
    assert (run.returncode, json.loads(printed)["status"]) == (0, "stopped"), errors
    paused = open_session(out)["task"]["tick_paused"]
    assert [step for step in np.diff(paused) if step] == [1, -1]
    log = (out / "logfile.log").read_text()
    assert all(words in log for words in ("paused with", "resumed with", "stopped by Escape"))
    assert "pygame" not in log + errors


def test_a_copilots_charges_are_drawn_on_their_targets(shown):
    observe({"targets": [[0.7, 0]]}, decoded_pos=[[0, 0.5]], copilot_charges=[[0.75, 0.25, 0]])
    assert shown[-1].charges == (((0.7, 0), 0.75), ((0, 0), 0.25))
    pixels = pygame.surfarray.array3d(pygame.display.get_surface())
    assert (pixels == palette.COPILOT).all(axis=-1).sum() > 1000


def test_the_progress_of_prompts_changes_only_between_them(shown):
    task, display = Harness(Prompts(prompt_s=0.15, rest_s=0.1, blocks=1)), Display()
    specs = {name: task.module.ports[name].spec for name in ("prompt", "trials", "trial_index")}
    display.context.signals.update({n: Signal(spec, ("prompts",)) for n, spec in specs.items()})
    Harness(display, **specs)
    fields = [(name, spec.dtype, spec.shape) for name, spec in specs.items()]
    tick = np.zeros(1, [*((name, "int64") for name in HEADER), ("values", fields)])
    for _ in range(20):
        outputs = task.step()
        for name in specs:
            tick["values"][name] = outputs[name]
        display.observe(Batch(tick, 0, {}, {}, False))
    prompted = [scene.progress for scene in shown if scene.prompt]
    assert prompted == [share for share in (0, 0.25, 0.5, 0.75) for _ in range(3)]


def test_a_hidden_copilot_leaves_no_pixel(shown):
    frames = []
    for copilot in {}, {"copilot_charges": [[0.75, 0.25]], "show_charges": False}:
        observe({"targets": [[0.7, 0]]}, decoded_pos=[[0, 0.5]], **copilot)
        frames.append(pygame.surfarray.array3d(pygame.display.get_surface()))
    assert np.array_equal(*frames)


@pytest.mark.parametrize(
    ("moving", "idle"), [([0.2] * 10, True), ([0.2] * 20 + [0.6] + [0.2] * 9, False)]
)
def test_a_rest_is_shown_once_it_has_lasted(shown, moving, idle):
    observe(decoded_pos=[[0, 0]], kf_moving=np.c_[moving])
    assert ("Resting" in [shape.text for shape in shapes_of(shown[-1])]) == idle


@pytest.mark.parametrize(("knows_rest", "expected"), [(True, 0.75), (False, None)])
def test_the_operator_sees_the_probability_of_rest_if_it_was_learnt(shown, knows_rest, expected):
    info = DecoderOrigin("", "", "tangent", CLASSES, "probabilities", knows_rest).info()
    display = observe(info, decoder_output=[[0.25] * 4], decoder_rest=[[0.75]])
    assert display._vitals.rest == expected
