"""Running, replaying and opening sessions, as the commands do."""

import base64
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main import replay as replaying
from main import session as stored
from main.run import Progress, RunOptions, RunResult, run_session
from main.support.errors import InputError, SynaptickError
from main.support.session_format import TASK
from scripts.report.page import Block, Chart, Verbatim, notebook_html
from scripts.report.replay_text import OPEN_LOOP_NOTE, describe_replay, replay_verdict
from synaptick._arguments import (
    PathLike,
    as_entry,
    as_path,
    as_settings,
    single_threaded_blas,
    warn,
)
from synaptick._recordings import with_recordings_saved

_CURSOR, _TARGET = "decoded_pos", "target_pos"
_MOST_POINTS = 2000
_SPEED_UP = 4


class Session(stored.Session):
    """A recorded session. `session["eeg"]` is the records of eeg.bin, and so on.

    Each is a read-only structured array, mapped from its file: `session["task"]` has a record a
    tick, with a field for each signal. A session may stand wherever its folder's path does.

    Attributes
    ----------
    folder : Path
        Where it is stored.
    status : str
        completed, stopped, failed or interrupted.
    manifest : dict
        The contents of session.json. It is empty for one of RASPy's sessions.
    files, refused : dict
        The .bin files that opened, and why each of the others did not.
    warnings : tuple of str
        What is wrong with the files.
    """

    @property
    def cursor(self) -> NDArray:
        """The cursor's x and y at each tick, (ticks, 2), in a workspace from -1 to 1."""
        if not self.has(TASK, _CURSOR, 2):
            raise InputError(f"{self.folder} has no cursor: no task recorded '{_CURSOR}'.")
        return self.column(TASK, _CURSOR)

    def summary(self) -> dict[str, Any]:
        """The headline numbers.

        Returns
        -------
        dict
            What `synaptick run --json` prints: `trials`, `hits`, `ticks`, `overruns` and so on.
        """
        from modules.analysis.headline import summarize

        return summarize(self)

    def report(self, path: PathLike) -> Path:
        """Write the page that `synaptick analyze --report` writes.

        Parameters
        ----------
        path : str or Path
            The HTML file. Only an earlier report is ever replaced.

        Returns
        -------
        Path
            The file's absolute path.
        """
        from scripts.report.session_report import write_report

        return write_report([self], as_path(path, "report"))

    def to_raw(self, **options: Any) -> Any:
        """The unfiltered EEG, for MNE.

        Parameters
        ----------
        **options
            As for `read`, such as `rate_hz` if the board ran at another rate than it declared.

        Returns
        -------
        mne.io.Raw
            In volts, with the task's events as annotations.
        """
        from modules.recordings.export import session_to_raw
        from modules.recordings.options import options_from_values

        return session_to_raw(self.folder, options_from_values(options))

    def __fspath__(self) -> str:
        return str(self.folder)

    def __repr__(self) -> str:
        ticks = f", {len(self[TASK]):,} ticks" if TASK in self else ""
        return f"<Session {str(self.folder)!r}: {self.status}{ticks}>"

    def _repr_html_(self) -> str:
        from scripts.report.summary import describe_summary

        summary = self.summary()
        page = describe_summary(summary, *_cursor_animation(self, summary["seconds"]))
        return notebook_html(replace(page, title=self.folder.name))


def _cursor_animation(session: Session, seconds: float | None) -> list[Chart]:
    """Animate the cursor along its path, if the session has one."""
    if not (session.has(TASK, _CURSOR, 2) and seconds):
        return []
    positions = session.cursor
    ticks = np.flatnonzero(np.isfinite(positions).all(axis=1))
    ticks = ticks[:: len(ticks) // _MOST_POINTS + 1]
    if len(ticks) < 2:
        return []

    def moving_disc(places: NDArray, style: str, mode: str) -> str:
        xs, ys = np.nan_to_num(places[ticks], nan=9).T * [[1], [-1]]
        steps = "".join(
            f'<animate attributeName="{axis}" values="{";".join(f"{v:.3f}" for v in values)}" '
            f'dur="{seconds / _SPEED_UP:.3f}s" calcMode="{mode}" repeatCount="indefinite"/>'
            for axis, values in (("cx", xs), ("cy", ys))
        )
        return f'<circle cx="{xs[-1]:.3f}" cy="{ys[-1]:.3f}" {style}>{steps}</circle>'

    discs = moving_disc(positions, 'r=".05" fill="white"', "linear")
    if session.has(TASK, _TARGET, 2):
        target = moving_disc(session.column(TASK, _TARGET), 'r=".1" fill="#22c55e"', "discrete")
        discs = target + discs
    points = " ".join(f"{x:.3f},{-y:.3f}" for x, y in positions[ticks])
    svg = (
        '<svg xmlns="http://www.w3.org/2000/svg" width="280" height="280" '
        'viewBox="-1.1 -1.1 2.2 2.2">'
        '<rect x="-1.1" y="-1.1" width="2.2" height="2.2" fill="#1f2937"/>'
        f'<polyline points="{points}" fill="none" stroke="#60a5fa" stroke-width=".008"/>'
        f"{discs}</svg>"
    )
    caption = f"The cursor (white) and the target (green), at {_SPEED_UP} times their speed."
    return [Chart(base64.b64encode(svg.encode()).decode(), caption)]


class ReplayResult(replaying.ReplayResult):
    """How a replay differs from its recording.

    Attributes
    ----------
    identical : bool
        Whether every signal was the same, bit for bit, over the whole session.
    differences : list of Difference
        Each `field` that differs, with its `file`, `first_tick` and `largest` difference.
    damage, not_compared : list of str
        The files that are not as they were recorded, and what could not be checked.
    run : RunResult
        How the replay ended. Its `folder` is None unless `out` was given.
    original_ticks : int
        How many ticks there were to replay.
    shared_signals : list of str
        Signals that both a source and another script write, which may not repeat.
    other_release : str or None
        The release that recorded the session, unless it is this one.
    refused : dict
        The nodes that this release refuses to run, each with the reason. Their recorded outputs
        were used.
    """

    def __repr__(self) -> str:
        return f"<ReplayResult: {replay_verdict(self)}>"

    def _repr_html_(self) -> str:
        more: list[Block] = []
        if self.run.folder:
            more = [OPEN_LOOP_NOTE] if self.differences else []
            more.append(Verbatim(f"Recorded in {self.run.folder}"))
        return notebook_html(describe_replay(self, *more), self.damage)


def open_session(folder: PathLike | None = None) -> Session:
    """Open a session, ours or RASPy's, without reading its data into memory.

    Parameters
    ----------
    folder : str or Path, optional
        By default, the newest session under data/raspy/.

    Returns
    -------
    Session

    Raises
    ------
    InputError
        If the folder holds no session.
    """
    path = stored.latest_session() if folder is None else as_path(folder, "open_session")
    return Session(**vars(stored.open_session(path.absolute())))


def run(
    model: PathLike | Mapping[str, Any],
    *,
    seconds: float | None = None,
    fast: bool = False,
    inline: bool = False,
    headless: bool = False,
    out: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: Callable[[Progress], None] | None = None,
    **variables: Any,
) -> Session:
    """Run a model to its end, and record the session. Ctrl-C stops it, and keeps what it has.

    Parameters
    ----------
    model : str, Path or dict
        A YAML file, a name under models/ such as "demo/closed_loop", or a dict with a file's
        keys. In a dict, paths start at the working directory, and a node's `name` may be a class.
    seconds : float, optional
        Session time after which to end. By default a module or the user ends it.
    fast : bool
        Run as fast as possible, and not on the clock. The result is the same.
    inline : bool
        Run every module in this process, for a debugger. The result is the same.
    headless : bool
        Leave out the display.
    out : str or Path, optional
        The folder to create. By default it is a new one under data/raspy/.
    settings : dict, optional
        Parameters of nodes, as in {"kf_clda.gain": 0.5}, or variables.
    progress : callable, optional
        Told now and then of the session's `ticks`, `seconds`, `overruns` and `folder`.
    **variables
        Variables of the model, as for `--set`: `decoder="latest"`, `seed=1`. In place of a
        recording's path, as in `input=raw`, you may give a `Recording` or MNE's `Raw` or `Epochs`.
        The session stores the samples that were played, so it replays without them.

    Returns
    -------
    Session

    Raises
    ------
    InputError
        If the model or a setting is wrong. Nothing has started, and no folder is left.
    SynaptickError
        If the session fails while running. The message names the folder with what was recorded.
    """
    from scripts.protocol.single_session import load_for_subject

    if isinstance(seconds, bool) or not isinstance(seconds, Real | None):
        raise InputError(f"seconds takes a number, not {seconds!r}.")
    folder = None if out is None else as_path(out, "out")
    options = RunOptions(seconds, fast, inline, headless, folder, on_warning=warn)
    if progress:
        options = replace(options, on_progress=progress)
    with single_threaded_blas(), tempfile.TemporaryDirectory(prefix="synaptick-input-") as scratch:
        asked = [model, settings, variables]
        model, settings, variables = with_recordings_saved(asked, Path(scratch))
        given = as_entry(model, "model") if isinstance(model, Mapping) else as_path(model, "run")
        loaded = load_for_subject(given, as_settings(settings, variables))
        result = run_session(loaded, options=options)
    _raise_if_failed(result)
    return open_session(result.folder)


def replay(
    session: PathLike,
    *,
    trust: bool = False,
    inline: bool = False,
    out: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    **variables: Any,
) -> ReplayResult:
    """Run a session's recorded inputs through its model again, and compare the outputs.

    Parameters
    ----------
    session : str, Path or Session
        It is only read.
    trust : bool
        Run the code that the session names, even if your own runs have not recorded it.
    inline : bool
        Run every module in this process, for a debugger.
    out : str or Path, optional
        A folder to create, in which to keep the replay as a session of its own.
    settings : dict, optional
        Parameters of nodes to change, as in {"kf_clda.gain": 0.5}, or variables.
    **variables
        Variables of the model to change, such as `decoder`.

    Returns
    -------
    ReplayResult
        A replay that differs is a result, and not an error.

    Raises
    ------
    InputError
        If the session cannot be replayed or needs `trust`, or a setting is wrong or would change
        nothing.
    SynaptickError
        If a module fails in the replay.
    """
    if not isinstance(trust, bool):
        raise InputError(
            f"trust takes True or False, not {trust!r}. Name a decoder's files under settings."
        )
    with single_threaded_blas(), tempfile.TemporaryDirectory(prefix="synaptick-replay-") as scratch:
        folder = as_path(scratch if out is None else out, "out")
        options = RunOptions(inline=inline, out=folder, on_warning=warn)
        asked = as_settings(settings, variables)
        result = replaying.replay_session(as_path(session, "replay"), asked, options, trust=trust)
    if out is None:
        result = replace(result, run=replace(result.run, folder=None))
    _raise_if_failed(result.run)
    return ReplayResult(**vars(result))


def _raise_if_failed(result: RunResult) -> None:
    if result.status == "failed":
        kept = f" What was recorded, and the log, are in {result.folder}." if result.folder else ""
        raise SynaptickError(f"{result.error}{kept}")
