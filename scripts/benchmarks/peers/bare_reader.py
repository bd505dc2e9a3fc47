"""The lower bound on latency: read a Cyton with Daisy, and flip a frame for whatever has come.

Arguments: the port and the number of rows. It prints when each row had been shown, as JSON.
"""

import json
import os
import sys
import time

from modules.display.display_module import Display
from modules.display.sdl import pygame
from modules.display.window import Window

_ROW_BYTES = 66


def show_rows(port: str, rows: int) -> list[float]:
    window = Window(*Display().window_settings)
    surface = pygame.display.get_surface()
    serial = os.open(port, os.O_RDWR | os.O_NOCTTY)
    os.write(serial, b"b")
    shown_at: list[float] = []
    received = 0
    while len(shown_at) < rows:
        received += len(os.read(serial, 4096))
        if new_rows := received // _ROW_BYTES - len(shown_at):
            surface.fill((len(shown_at) % 256, 0, 0), (0, 0, 32, 32))
            pygame.display.flip()
            shown_at += [time.perf_counter()] * new_rows
            pygame.event.pump()
    window.close()
    return shown_at


if __name__ == "__main__":
    print(json.dumps(show_rows(sys.argv[1], int(sys.argv[2]))))
