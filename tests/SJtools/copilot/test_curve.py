from matplotlib.figure import Figure

from SJtools.copilot.checkpoint import Rollout
from SJtools.copilot.training import draw_curve


def test_panels_keep_their_height_before_any_trial_has_ended(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    draw_curve([Rollout(2048, -0.01, 0, 0, 0)], tmp_path / "curve.png")
    figures[0].draw_without_rendering()
    assert min(axes.get_position().height for axes in figures[0].axes) > 0.2
