"""The reports' section on physiology: spectra, ERD/ERS and r-squared maps."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from main.session import Session
from main.support.errors import InputError
from modules.analysis.flicker_response import FlickerResponse
from modules.analysis.physiology import (
    BANDS_HZ,
    RHYTHMS,
    Contrast,
    Physiology,
    origin_of,
    session_physiology,
)
from modules.analysis.physiology_text import band_name, finding, method
from modules.analysis.session_flicker import session_flicker
from modules.analysis.trial_spectra import COURSE_STARTS_S, FREQUENCIES_HZ, STEP_S, WINDOW_S
from modules.labels import REST
from modules.recordings.session.facts import flicker_of
from scripts.report.charts import BLUE, GRAY, chart, label, panel_grid
from scripts.report.flicker_section import flicker_section
from scripts.report.page import Block, Chart, Section, Table

Measured = Physiology | FlickerResponse | None

_TITLE = "Physiology"
_OPPOSITES = (("right", "left"), ("up", "down"))
_LEAST_R2_SCALE = 0.3
"""Keeps differences that are only noise from being drawn in full colour."""
_COURSE_DB = 6.0
_COURSE_TICKS = (-75, -50, 0, 100, 300)
_MOST_ROWS = 16
_ORIGINS = {
    "motor": "motor rhythm",
    "visual": "visual alpha",
    "slow": "eyes or the cue",
    "unplaced": "a rhythm, place unknown",
}


def measured_section(
    sessions: Sequence[Session], names: Mapping[str, str] | None = None
) -> tuple[Measured, Section]:
    """Measure and describe sessions' physiology, if they have enough trials and readable EEG.

    If the last one flickered, it is the response to that flicker in place of the motor rhythms.
    """
    try:
        if flicker_of(sessions[-1]):
            flicker = session_flicker(sessions)
            return flicker, flicker_section(flicker)
        physiology = session_physiology([s for s in sessions if not flicker_of(s)], names)
    except InputError:
        physiology = None
    except Exception as error:
        return None, Section(_TITLE, [_failure(error)])
    if physiology is None:
        return None, Section(_TITLE, [])
    return physiology, Section(_TITLE, [finding(physiology), *physiology_details(physiology)])


def physiology_details(physiology: Physiology) -> list[Block]:
    """Describe the figures, the table and the method behind the finding."""
    try:
        return _details(physiology)
    except Exception as error:
        return [_failure(error)]


def _failure(error: Exception) -> str:
    """Report a failure in place, because the rest of the report is still worth having."""
    return f"It could not be shown ({type(error).__name__}: {error})."


def _details(physiology: Physiology) -> list[Block]:
    everything = physiology.contrasts
    with_rest = [contrast for contrast in everything if contrast.against == REST]
    opposed = [c for c in everything if (c.label, c.against) in _OPPOSITES]
    drawn = with_rest or opposed or everything
    mapped = [group for group in (with_rest, opposed) if group] or [everything]
    scale = max(_LEAST_R2_SCALE, *(contrast.effects[0].r2 for contrast in everything))
    return [
        _spectra_chart(drawn, physiology),
        _course_chart(drawn, physiology),
        *_r2_charts(mapped, physiology, scale),
        _table(physiology),
        method(physiology),
    ]


def _title(physiology: Physiology, contrast: Contrast) -> str:
    """Name a contrast above its panel. The captions say when it is against rest."""
    labels = [contrast.label] if contrast.against == REST else [contrast.label, contrast.against]
    return " vs ".join(label(physiology.name(name)) for name in labels)


def _table(physiology: Physiology) -> Table:
    rows = [
        (
            f"{physiology.name(best.label)} against {physiology.name(best.against)}",
            best.channel,
            band_name(best.band),
            _ORIGINS.get(best.origin, best.origin) if best.beyond_chance else "may be chance",
            f"{best.change:+.0%}",
            f"{best.r2:.2f}",
            f"{best.p:.2g}",
        )
        for best in (contrast.effects[0] for contrast in physiology.contrasts)
    ]
    titles = ("Strongest effect", "electrode", "band", "looks like", "power", "r²", "p")
    return Table(titles, rows, text_columns=4)


def _shown_channel(contrast: Contrast) -> str:
    """Choose the electrode where a motor rhythm changes most, or else where anything does."""
    rhythms = (e for e in contrast.effects if origin_of(e.channel, e.band, False) in RHYTHMS)
    return next(rhythms, contrast.effects[0]).channel


def _panels(
    axes: Axes, physiology: Physiology, contrasts: Sequence[Contrast], width: float, ylabel: str
) -> list[Axes]:
    titles = [f"{_title(physiology, c)}, {label(_shown_channel(c))}" for c in contrasts]
    return panel_grid(axes, titles, width, ylabel)


def _spectra_chart(contrasts: Sequence[Contrast], physiology: Physiology) -> Chart:
    channels = physiology.channels
    spectra = np.array([c.spectra_db[:, channels.index(_shown_channel(c))] for c in contrasts])

    def draw(axes: Axes) -> None:
        panels = _panels(axes, physiology, contrasts, 1.0, "dB re 1 µV²/Hz")
        for panel, (own, other) in zip(panels, spectra, strict=True):
            panel.axvspan(*BANDS_HZ["mu"], color="#eef1f5", lw=0)
            panel.plot(FREQUENCIES_HZ, other, color=GRAY)
            panel.plot(FREQUENCIES_HZ, own, color=BLUE)
            panel.set(xticks=(10, 20, 30, 40), ylim=(spectra.min() - 1, spectra.max() + 1))
            panel.locator_params(axis="y", nbins=4)
        for panel in panels[-2:]:
            panel.set_xlabel("Hz")

    other = "rest" if contrasts[0].against == REST else "the other's"
    caption = (
        f"Each class's spectrum (blue) against {other} (grey), at the electrode where a motor "
        "rhythm differs most. Imagery should lower the peak in the shaded mu band."
    )
    return chart(draw, caption, 3.4)


def _course_chart(contrasts: Sequence[Contrast], physiology: Physiology) -> Chart:
    channels = physiology.channels
    courses = np.array([c.course_db[:, channels.index(_shown_channel(c))] for c in contrasts])
    centers_s = COURSE_STARTS_S + WINDOW_S / 2
    edges_s = (centers_s[0] - STEP_S / 2, centers_s[-1] + STEP_S / 2)
    last_s = centers_s[np.isfinite(courses).any(axis=(0, 2))].max(initial=1) + STEP_S / 2

    def draw(axes: Axes) -> None:
        panels = _panels(axes, physiology, contrasts, 0.86, "Hz")
        for panel, course in zip(panels, courses, strict=True):
            image = panel.imshow(
                course.T,
                "RdBu_r",
                aspect="auto",
                interpolation="none",
                vmin=-_COURSE_DB,
                vmax=_COURSE_DB,
                origin="lower",
                extent=(*edges_s, FREQUENCIES_HZ[0] - 0.5, FREQUENCIES_HZ[-1] + 0.5),
            )
            panel.axvline(0, color="black", lw=0.8)
            panel.set(xlim=(edges_s[0], last_s), yticks=(10, 20, 30, 40))
        for panel in panels[-2:]:
            panel.set_xlabel("s from the cue")
        bar = axes.figure.colorbar(image, axes.inset_axes((0.87, 0.1, 0.025, 0.8)))
        places = (10 * np.log10(1 + np.array(_COURSE_TICKS) / 100)).clip(-_COURSE_DB, _COURSE_DB)
        bar.set_ticks(
            places.tolist(), labels=[f"{tick:+}%" if tick else "0" for tick in _COURSE_TICKS]
        )

    other = "rest" if contrasts[0].against == REST else "the other class"
    caption = (
        f"Power around the cue at the same electrodes, against the mean of {other}. Blue is a "
        "fall (event-related desynchronisation, ERD), and red a rise (ERS)."
    )
    return chart(draw, caption, 3.4, left_in=0.55)


def _r2_charts(
    groups: Sequence[Sequence[Contrast]], physiology: Physiology, scale: float
) -> list[Chart]:
    # These import MNE, which a session of few trials can do without.
    from modules.analysis.scalp import draw_head, scalp_positions

    placed, info = scalp_positions(physiology.channels)
    if info is None:
        return [_r2_grid(group, physiology, scale) for group in groups]

    def maps(contrasts: Sequence[Contrast]) -> Chart:
        bands = [band for band in BANDS_HZ if band in ("mu", "beta") or _leads(band, contrasts)]
        alone = len(contrasts) == 1
        columns, rows = (len(bands), 1) if alone else (len(contrasts), len(bands))

        def draw(axes: Axes) -> None:
            axes.set_axis_off()
            width, height = 1 / columns, 0.92 / rows
            for index, (contrast, band) in enumerate(product(contrasts, bands)):
                column, row = divmod(index, rows)
                head = axes.inset_axes((column * width, 1 - (row + 1) * height, width, height))
                values = contrast.signed_r2[placed, list(BANDS_HZ).index(band)]
                image = draw_head(head, values, info, scale, coarse=True)
                if row == 0:
                    title = _title(physiology, contrast)
                    head.set_title(f"{title}, {band}" if alone else title, fontsize=8, y=1)
                if column == 0 and not alone:
                    head.set_ylabel(band_name(band), fontsize=8)
            _r2_bar(axes, image)

        caption = (
            f"{_r2_caption(contrasts)} The nose is up. A hand should show on the opposite side, "
            "and the feet in the middle."
        )
        return chart(draw, caption, 2.9 if alone else 0.95 + 1.1 * len(bands), left_in=0.35)

    return [maps(group) for group in groups]


def _r2_caption(contrasts: Sequence[Contrast]) -> str:
    pair = "the class from rest" if contrasts[0].against == REST else "the first from the second"
    return f"How well each electrode's power tells {pair}. Blue is less power."


def _leads(band: str, contrasts: Sequence[Contrast]) -> bool:
    return any(c.effects[0].band == band and c.effects[0].beyond_chance for c in contrasts)


def _r2_grid(contrasts: Sequence[Contrast], physiology: Physiology, scale: float) -> Chart:
    channels = physiology.channels
    strength = np.abs([contrast.signed_r2 for contrast in contrasts]).max(axis=(0, 2))
    rows = np.sort(np.argsort(-strength)[:_MOST_ROWS])

    def draw(axes: Axes) -> None:
        axes.set_axis_off()
        width = 1 / len(contrasts)
        for column, contrast in enumerate(contrasts):
            panel = axes.inset_axes((column * width, 0.22, 0.92 * width, 0.78))
            image = panel.pcolormesh(
                contrast.signed_r2[rows], cmap="RdBu_r", vmin=-scale, vmax=scale
            )
            panel.set_title(_title(physiology, contrast), fontsize=8, y=1)
            panel.set_xticks(np.arange(len(BANDS_HZ)) + 0.5, list(BANDS_HZ), rotation=90)
            if column == 0:
                panel.set_yticks(np.arange(len(rows)) + 0.5, [label(channels[i]) for i in rows])
            else:
                panel.set_yticks([])
            panel.invert_yaxis()
        _r2_bar(axes, image)

    caption = (
        f"{_r2_caption(contrasts)} Too few electrodes have a known place for a map of the scalp."
    )
    return chart(draw, caption, 3.6, left_in=1.0)


def _r2_bar(axes: Axes, image: ScalarMappable) -> None:
    bar = axes.inset_axes((0.25, 0.0, 0.5, 0.035))
    axes.figure.colorbar(image, bar, orientation="horizontal", label="Signed r²")
