"""The operator's panel: scrolling EEG, the decoder's output, and the time that ticks take."""

import math
import time
from collections.abc import Iterator

import numpy as np

from modules.display import palette, sprites
from modules.display.sdl import pygame
from modules.display.sprites import Stamp, place
from modules.display.vitals import HISTORY_S, Vitals
from modules.labels import CLASSES, REST, ChannelFault

_SMALLEST_LANE = 9
_SMALLEST_PANEL = 220


class OperatorView:
    """Draws `vitals`, again only when they have changed. Lanes of EEG are `lane_uv` apart."""

    def __init__(self, vitals: Vitals, lane_uv: float) -> None:
        self.vitals = vitals
        self.lane_uv = lane_uv
        self._image = self._finished = pygame.Surface((0, 0))
        self._steps: Iterator[None] | None = None
        self._version = -1
        self._em = 0

    def stamp(self, area: pygame.Rect, budget_s: float = math.inf) -> Stamp:
        """Draw for about `budget_s`, and return the newest picture that is finished."""
        stop_at = time.perf_counter() + budget_s
        is_due = self._steps is None and self._version != self.vitals.version
        if is_due or self._image.get_size() != area.size:
            self._version, self._image = self.vitals.version, pygame.Surface(area.size)
            self._steps = self._draw()
        for _ in self._steps or ():
            if time.perf_counter() >= stop_at:
                break
        else:
            self._steps, self._finished = None, self._image
        return Stamp(self._finished, area.topleft)

    def _draw(self) -> Iterator[None]:
        """Draw the panel, and yield wherever the work can be put off."""
        self._image.fill(palette.PANEL)
        width, height = self._image.get_size()
        em = self._em = max(9, min(width // 36, height // 50))
        if min(width, height) < _SMALLEST_PANEL:
            self._write("Enlarge the window", palette.MUTED, width, center=(width / 2, height / 2))
            return
        lower, half = height - 9 * em, (width - 4 * em) // 2
        yield from self._eeg(pygame.Rect(em, em, width - 2 * em, lower - 2 * em))
        self._decoder(pygame.Rect(em, lower, half, 8 * em))
        self._timing(pygame.Rect(3 * em + half, lower, half, 8 * em))

    def _write(
        self, words: str, color: palette.Color, room: int = 10_000, **anchor: tuple[float, float]
    ) -> None:
        self._image.blit(*place(sprites.text(words, self._em, color, room), **anchor))

    def _section(self, area: pygame.Rect, title: str, detail: str) -> pygame.Rect:
        """Write a heading, and return what is left of `area`."""
        self._write(title, palette.BRIGHT, topleft=area.topleft)
        self._write(detail, palette.MUTED, area.width - 5 * self._em, topright=area.topright)
        return pygame.Rect(area.x, area.y + 2 * self._em, area.width, area.height - 2 * self._em)

    def _eeg(self, area: pygame.Rect) -> Iterator[None]:
        vitals, em = self.vitals, self._em
        if not vitals.spec:
            self._section(area, "EEG", "none in this model")
            return
        names = vitals.spec.channels[: max(0, area.height - 2 * em) // _SMALLEST_LANE]
        detail = f"{'filtered' if vitals.spec.history else 'raw'}, {HISTORY_S:g} s, "
        detail += f"{self.lane_uv:g} µV a lane"
        if len(names) < len(vitals.spec.channels):
            detail += f", {len(names)} of {len(vitals.spec.channels)} channels"
        area = self._section(area, "EEG", detail)
        columns = area.width - 4 * em
        if not names or columns < 2 or len(vitals.eeg) < 2:
            return
        lane = area.height / len(names)
        places, values = vitals.traces(columns)
        x = (area.right - columns * (1 - places)).tolist()
        for index, name in enumerate(names):
            middle = area.y + (index + 0.5) * lane
            y = middle - lane * np.clip(values[:, index] / self.lane_uv, -1, 1)
            faults = [f.name or "" for f in ChannelFault if vitals.faults.get(name, 0) & f]
            color = palette.BAD if faults else palette.ACCENT
            color = palette.MUTED if ChannelFault.MUTED.name in faults else color
            pygame.draw.aalines(self._image, color, False, list(zip(x, y.tolist(), strict=True)))
            self._write(name, palette.MUTED, 4 * em, midleft=(area.x, middle))
            if faults:
                words = sprites.text(", ".join(faults).lower(), em, palette.BRIGHT)
                label = place(words, midleft=(area.x + 4.3 * em, middle))
                self._image.fill(palette.BACKGROUND, label.rect.inflate(em // 2, 2))
                self._image.blit(*label)
            yield

    def _decoder(self, area: pygame.Rect) -> None:
        probabilities, em = self.vitals.probabilities, self._em
        area = self._section(area, "Decoder", "no output" if probabilities is None else "")
        if probabilities is None:
            return
        bars = dict(zip(CLASSES, probabilities.tolist(), strict=False))
        if self.vitals.rest is not None:
            bars[REST] = self.vitals.rest
        for index, (name, probability) in enumerate(bars.items()):
            middle = area.y + (index + 0.5) * area.height / len(bars)
            bar = pygame.Rect(area.x + 4 * em, middle - em // 2, max(0, area.width - 7 * em), em)
            self._image.fill(palette.BACKGROUND, bar)
            bar.width = round(bar.width * probability)
            best = probability >= 0.5 if name == REST else index == probabilities.argmax()
            self._image.fill(palette.ACCENT if best else palette.FAINT, bar)
            self._write(name, palette.MUTED, midleft=(area.x, middle))
            self._write(f"{probability:.0%}", palette.MUTED, midright=(area.right, middle))

    def _timing(self, area: pygame.Rect) -> None:
        vitals = self.vitals
        area = self._section(area, "Ticks", f"{1000 * vitals.dt:g} ms, {vitals.overruns} late")
        if len(times := vitals.tick_ms) < 2:
            return
        summary = f"median {np.median(times):.2f} ms, most {times.max():.2f} ms"
        self._write(summary, palette.MUTED, area.width, bottomleft=area.bottomleft)
        area.height -= round(1.6 * self._em)
        self._image.fill(palette.BACKGROUND, area)
        x = np.linspace(area.left, area.right - 1, vitals.ticks_kept)[-len(times) :]
        y = area.bottom - 1 - (area.height - 4) * times / max(times.max(), 1e-3)
        color = palette.BAD if times.max() > 1000 * vitals.dt else palette.ACCENT
        pygame.draw.aalines(self._image, color, False, np.column_stack([x, y]).tolist())
