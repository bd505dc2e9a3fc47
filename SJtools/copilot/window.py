"""A window on the first task of a batch, for watching a policy learn."""

import numpy as np

from main.support.errors import InputError
from modules.display.sdl import pygame
from SJtools.copilot.batch_task import BatchTask

SIDE = 480
"""Pixels."""


class TaskWindow:
    """Closing it leaves the training running."""

    def __init__(self) -> None:
        try:
            pygame.display.init()
            self.surface = pygame.display.set_mode((SIDE, SIDE))
        except pygame.error as error:
            raise InputError(f"Cannot open a window: {error}. Leave out -renderTrain.") from error
        pygame.display.set_caption("Copilot in training")

    def show(self, task: BatchTask) -> None:
        if not pygame.display.get_init():
            return
        if any(event.type == pygame.QUIT for event in pygame.event.get()):
            self.close()
            return
        self.surface.fill("black")
        side = task.settings.target_size * SIDE / 2
        draw = pygame.draw.ellipse if task.settings.shape == "round" else pygame.draw.rect
        *targets, cursor = ((np.vstack([task.positions, task.cursor[0]]) * (1, -1)) + 1) * SIDE / 2
        for index, (x, y) in enumerate(targets):
            color = "green3" if index == task.goal[0] else "gray25"
            draw(self.surface, color, (x - side / 2, y - side / 2, side, side))
        pygame.draw.circle(self.surface, "white", cursor.tolist(), 6)
        pygame.display.flip()

    def close(self) -> None:
        pygame.display.quit()
