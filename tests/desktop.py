"""A private X server, for tests that look at real windows."""

import os
import shutil
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest


class Desktop:
    def __init__(self, number, file, size):
        hidden = ("WAYLAND_DISPLAY", "SDL_VIDEODRIVER")
        usual = {name: value for name, value in os.environ.items() if name not in hidden}
        self.environment = usual | {"DISPLAY": f":{number}"}
        self._file, self._size = file, size

    def xdotool(self, *words):
        done = subprocess.run(["xdotool", *words], env=self.environment, capture_output=True)
        return done.stdout.decode().strip()

    def windows(self):
        return self.xdotool("search", "--onlyvisible", "--class", "^Synaptick$").split()

    def pixels(self):
        """(height, width, 3), as red, green and blue."""
        width, height = self._size
        raw = np.frombuffer(self._file.read_bytes()[-width * height * 4 :], np.uint8)
        return raw.reshape(height, width, 4)[..., 2::-1]

    def area_of(self, color):
        return (self.pixels() == color).all(axis=2).sum()


@contextmanager
def private_desktop(folder, width=800, height=600):
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("needs Xvfb and xdotool")
    words = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset", "-fbdir", folder]
    words += ["-screen", "0", f"{width}x{height}x24"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        try:
            number = server.stdout.readline().strip()
            yield Desktop(number, folder / "Xvfb_screen0", (width, height))
        finally:
            server.terminate()
