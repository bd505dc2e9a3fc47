"""The reports' section on the response to each frequency of a flicker."""

from matplotlib.axes import Axes

from modules.analysis.flicker_response import FlickerResponse
from modules.analysis.flicker_text import flicker_advice, flicker_finding, flicker_method
from scripts.report.charts import BLUE, GRAY, chart, panel_grid
from scripts.report.page import Block, Chart, Section
from scripts.report.summary import FLICKER_TITLE as TITLE
from scripts.report.summary import flicker_table


def flicker_section(flicker: FlickerResponse | None) -> Section:
    """Describe the finding, what to do about it, and the details."""
    finding = f"{flicker_finding(flicker)} {flicker_advice(flicker)}".strip()
    return Section(TITLE, [finding, *(flicker_details(flicker) if flicker else [])])


def flicker_details(flicker: FlickerResponse) -> list[Block]:
    """Describe the figure, the table and the method behind the finding."""
    return [_spectra_chart(flicker), flicker_table(flicker.summary()), flicker_method(flicker)]


def _spectra_chart(flicker: FlickerResponse) -> Chart:
    grid_hz, spectra = flicker.frequencies_hz, flicker.spectra_db

    def draw(axes: Axes) -> None:
        titles = [f"{each.direction}, {each.hz:g} Hz" for each in flicker.responses]
        panels = panel_grid(axes, titles, 1.0, "signal to noise (dB)")
        for panel, each, (own, others) in zip(panels, flicker.responses, spectra, strict=True):
            for hz in (each.hz, 2 * each.hz):
                panel.axvspan(hz - 0.6, hz + 0.6, color="#e3e8ef", lw=0)
            panel.plot(grid_hz, others, color=GRAY, lw=1)
            panel.plot(grid_hz, own, color=BLUE, lw=1.2)
            panel.set(xlim=grid_hz[[0, -1]], ylim=(spectra.min() - 0.5, spectra.max() + 0.5))
            panel.locator_params(nbins=5)
        for panel in panels[-2:]:
            panel.set_xlabel("Hz")

    caption = (
        "The spectrum at the back of the head while each direction was meant (blue), against the "
        "other trials (grey). Blue should peak at the shaded frequency, and often at its double. "
        "A peak of both near 10 Hz is the alpha rhythm."
    )
    return chart(draw, caption, 3.6)
