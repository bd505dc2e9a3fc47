"""`sweep`, as the command of that name does it."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from main.support.errors import InputError
from main.support.stop_signals import stop_request
from Offline_EEGNet.sweep import run
from Offline_EEGNet.sweep.grid import Grid
from Offline_EEGNet.sweep.plan import plan_sweep, plan_warnings
from Offline_EEGNet.sweep.store import check_folder
from Offline_EEGNet.sweep.table import flatten
from Offline_EEGNet.sweep.workers import check_worker_count
from scripts.report.page import notebook_html
from scripts.report.sweep_report import describe_sweep, write_sweep_report
from synaptick._arguments import PathLike, as_path, as_settings, single_threaded_blas, warn
from synaptick._training import _config

if TYPE_CHECKING:
    import pandas as pd


class SweepResult(run.SweepResult):
    """How each setting did, in each configuration and across subjects.

    Attributes
    ----------
    folder : Path
        It holds results.csv, report.html and the finished jobs. Give it as `out` to resume.
    jobs, ran, reused : int
        The number of jobs in all, finished in this call, and found finished.
    failures : list of str
        Why each failed job failed.
    rows : list of Row
        One for each configuration and combination of options, as in `table`.
    comparisons : list of Comparison
        The `settings`, best first, with their `means` and paired `differences` across the
        `subjects`. Each level of chance has its own, as do stand-ins and shuffled controls.
    guessed_subjects : list of str
        The subjects who were told apart by their files, since the recordings name nobody.
    """

    @property
    def table(self) -> "pd.DataFrame":
        """The rows and columns of results.csv. An accuracy is a share, or NaN if not done."""
        import pandas as pd

        table = pd.DataFrame(flatten(self.rows))
        return table.astype(dict.fromkeys(table.filter(regex="^(accuracy|fold_)"), float))

    def __repr__(self) -> str:
        return f"<SweepResult {self.status}: {len(self.rows)} rows, in {str(self.folder)!r}>"

    def _repr_html_(self) -> str:
        return notebook_html(describe_sweep(self), self.failures)


def sweep(
    configs: Any,
    grid: Mapping[str, Iterable[Any]] | None = None,
    out: PathLike | None = None,
    *,
    events: Mapping[Any, str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> SweepResult:
    """Cross-validate every combination of options for each subject, and compare them.

    The jobs run in other processes. A script needs no `if __name__ == "__main__"` for that.
    Interrupting keeps the finished jobs, and returns a result whose `status` is "stopped".

    Parameters
    ----------
    configs : list
        One item for each subject, which is anything that `train` takes as its `config`.
    grid : dict, optional
        The values to try, as in {"method": ["tangent", "lab.py:make"], "arguments.C": [0.1, 1]}.
    out : str or Path, optional
        The folder to create, or a sweep's to resume. By default it is in data/raspy/sweeps/.
    events : dict, optional
        The label of each mark, as for `train`.
    workers : int, optional
        The number of processes. By default it is one a core, up to 8.
    scheduler : str, optional
        The address of a Dask cluster to run on instead, as "tcp://HOST:PORT".
    progress : callable, optional
        Given a line of text as each job ends; `print` will do.
    **options
        Training options for every job, which override the configurations': `folds=4`.

    Returns
    -------
    SweepResult
        If a job fails, the others go on. It is warned of, and `status` is "failed".

    Raises
    ------
    InputError
        If a recording or an option is wrong, or `out` is in use. Nothing is then written.
    """
    folder = None if out is None else as_path(out, "out")
    listed = configs if isinstance(configs, list | tuple) else [configs]
    with single_threaded_blas():
        check_worker_count(workers, scheduler)
        check_folder(folder)
        given = [_config(each, f"configs[{i}]", events) for i, each in enumerate(listed)]
        entries = plan_sweep(given, _as_grid(grid or {}, options))
        for warning in plan_warnings(entries):
            warn(warning)
        with stop_request() as stop:
            result = run.run_sweep(entries, folder, workers, scheduler, stop, progress)
    for failure in result.failures:
        warn(failure)
    if result.status == "stopped":
        warn(f"The sweep was stopped. To finish it, call it again with out={str(result.folder)!r}.")
    write_sweep_report(result)
    return SweepResult(**vars(result))


def _as_grid(grid: Mapping[str, Iterable[Any]], options: Mapping[str, Any]) -> Grid:
    if not isinstance(grid, Mapping):
        raise InputError("grid takes a dict, such as {'seed': [0, 1]}. Put the configs in a list.")
    spanned = {}
    for name, values in grid.items():
        if name in options:
            raise InputError(f"'{name}' is given twice, in grid and as an option. Remove one.")
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        if not (is_list and (listed := list(values))):
            raise InputError(f"grid[{name!r}] takes a list of the values to try.")
        spanned[name] = [as_settings({name: value}, {})[0] for value in listed]
    return Grid(as_settings(None, options), spanned)
