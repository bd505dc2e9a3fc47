"""The picture of a menu, from the outputs of a task."""

import subprocess
import sys

import numpy as np
import pytest

from modules.choice.menu import BOARD, grid
from modules.choice.screen import drawing
from modules.display import sprites
from modules.display.layers import shapes_of
from modules.display.resolving import Resolver
from modules.display.scene import Scene
from modules.display.sdl import pygame
from modules.display.window import Viewport, Window
from modules.labels import CLASSES, Cue
from modules.task.drawing import Shape, write_text
from tests.desktop import private_desktop

ARROWS = {"left", "right", "up", "down"}


def written(text):
    output = np.zeros(160, np.uint8)
    write_text(output, text)
    return output


def outputs(labels=("Yes", "No"), codes=(Cue.LEFT, Cue.UP), **changes):
    usual = {
        "key_box": np.array(grid(len(labels))),
        "key_label": np.array([written(label) for label in labels]),
        "key_class": np.array(codes, np.int8),
        "key_belief": np.zeros(len(labels)),
        "picture": np.full(4, np.nan),
    }
    texts = dict.fromkeys(("text", "wanted", "chosen"), written(""))
    numbers = ("asleep", "nearness", "answering", "trial_index", "trial_time")
    changed = {name: np.atleast_1d(value) for name, value in changes.items()}
    return usual | texts | dict.fromkeys(numbers, np.zeros(1)) | changed


def scene_of(values, classes=CLASSES):
    return Scene(drawing=Resolver(drawing(classes)).resolve(values.get))


def inside(shapes, box):
    x, y, width, height = box
    return [s for s in shapes if abs(s.at[0] - x) < width / 2 and abs(s.at[1] - y) < height / 2]


def test_each_key_shows_its_label_and_its_own_sign():
    shapes = shapes_of(scene_of(outputs(codes=(Cue.STILL, Cue.UP)), ("up", "rest")))
    keys = [{s.text or s.kind for s in inside(shapes, box)} for box in grid(2)]
    assert keys == [{"card", "border", "Yes", "ring"}, {"card", "border", "No", "up"}]
    assert {"Both Hands", "Relax: imagine nothing"} <= {shape.text for shape in shapes}


def test_the_legend_has_the_words_of_the_calibration():
    shapes = drawing(("left", "up"), words={"up": "Tongue"})
    assert {"Left Hand", "Tongue"} <= {shape.text for shape in shapes}


def test_asleep_only_wake_is_asked():
    values = outputs(("Yes", "Wake"), (Cue.NONE, Cue.RIGHT), asleep=1)
    board = {s.text or s.kind for s in inside(shapes_of(scene_of(values)), BOARD)}
    assert {"Asleep", "Wake"} <= board and "Yes" not in board and board & ARROWS == {"right"}


def test_resolving_changes_equals_resolving_afresh_and_keeps_the_rest():
    resolver = Resolver(drawing(CLASSES))
    first = resolver.resolve(outputs().get)
    nearer = resolver.resolve(outputs(nearness=0.5).get)
    assert [new.part for old, new in zip(first, nearer, strict=True) if new is not old] == [0.5]
    later = outputs(("a", "b"), key_belief=[0.9, 0.1], text=written("Да"), trial_index=1)
    assert resolver.resolve(later.get) == scene_of(later).drawing


@pytest.mark.parametrize(
    "label", ["Please turn me over and call the nurse", "水を飲みたいです" * 3]
)
def test_a_long_label_is_whole_within_its_key(label):
    values = outputs([label] + [""] * 7, [Cue.UP] * 8)
    lines = [s for s in inside(shapes_of(scene_of(values)), grid(8)[0]) if s.text]
    stage = Viewport(pygame.Rect(0, 0, 720, 720))
    x, y, width, height = grid(8)[0]
    key = stage.stamp(Shape("card", (x, y), height, width=width)).rect
    assert len(lines) > 1 and all(key.contains(stage.stamp(line).rect) for line in lines)
    assert "".join(line.text for line in lines).replace(" ", "") == label.replace(" ", "")


def test_the_end_of_a_long_text_stays_in_view():
    shapes = shapes_of(scene_of(outputs(text=written("word " * 28 + "end"))))
    (line,) = (shape.text for shape in shapes if shape.text.endswith("word end|"))
    assert line.startswith("…") and len(line) < 40


@pytest.mark.parametrize("letters", ["Жя", "λω"])
def test_other_scripts_have_letters_of_their_own(letters):
    images = [sprites.text(letter, 30, (255, 255, 255)) for letter in letters]
    assert len({pygame.surfarray.array_alpha(image).tobytes() for image in images}) == 2


def test_a_window_says_that_it_has_no_desktop_and_may_obey_no_keys(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    for obeys_keys in (True, False):
        window = Window((300, 300), False, 0, None, obeys_keys)
        window.show(scene_of(outputs(picture=[0, 0, 1, 1])), None)
        for key in (pygame.K_SPACE, pygame.K_ESCAPE, pygame.K_o):
            pygame.event.post(pygame.event.Event(pygame.KEYDOWN, key=key))
        assert len(list(window.requests())) == 3 * obeys_keys
        assert "no desktop" in window._desktop.problem
        window.close()


PICTURES = """
from modules.display.desktop import DesktopPicture
from modules.display.sdl import pygame

screen, picture = pygame.display.set_mode((800, 600)), DesktopPicture()
for color, view in ("red", (0, 0, 1, 1)), ("blue", (0.5, 0, 1, 0.5)), ("blue", (0, 0, 1, 1)):
    screen.fill(color, (400, 0, 400, 300))
    for _ in range(3):
        pygame.event.pump()
        pygame.display.flip()
    part = picture.part(view, (80, 60))
    print(*(part.get_at((x, 10)).r // 128 + part.get_at((x, 10)).b // 128 * 2 for x in (10, 70)))
"""


def test_the_desktop_is_kept_while_narrowing_and_then_pictured_anew(tmp_path):
    pytest.importorskip("mss")
    with private_desktop(tmp_path) as desktop:
        printed = subprocess.check_output([sys.executable, "-c", PICTURES], env=desktop.environment)
    black, red, blue = b"0", b"1", b"2"
    assert printed.split() == [black, red, red, red, black, blue]
