"""`synaptick bench`: measure the figures that the manual gives."""

from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import Annotated, Any

from typer import Argument, Option

from main.support.errors import InputError, import_extra, suggest
from main.support.threads import limit_native_threads
from scripts.benchmarks.cases import COMPARISONS, SURVEYS, SurveyOptions
from scripts.cli._command import command
from scripts.cli._options import JsonFlag, set_option
from scripts.report.printing import notes, print_json, printable, results, warn

DEFAULT_S, LONGEST_S = 2.0, 600
_CASES = COMPARISONS | SURVEYS
_TEXT_WIDTH, _NUMBER_WIDTH, _MICROSECONDS_WIDTH = 20, 7, 10


@command
def bench(
    names: Annotated[
        list[str] | None,
        Argument(metavar="NAME", help="The cases to run; by default all the comparisons."),
    ] = None,
    seconds: Annotated[
        float | None,
        Option("--seconds", metavar="N", help="About how long to measure; for a comparison, 2."),
    ] = None,
    settings: Annotated[list[str] | None, set_option("Set an option of one survey.")] = None,
    as_json: JsonFlag = False,
) -> None:
    chosen = list(dict.fromkeys(names or COMPARISONS))
    for name in chosen:
        if name not in _CASES:
            raise InputError(f"There is no benchmark '{name}'. {suggest(name, _CASES)}")
        if name in COMPARISONS and seconds is not None and not 0 < seconds <= LONGEST_S:
            raise InputError(
                f"--seconds must be more than 0 and at most {LONGEST_S}, not {seconds:g}."
            )
    if settings and (len(chosen) > 1 or chosen[0] not in SURVEYS):
        raise InputError("--set is for one survey at a time. `synaptick bench --help` lists them.")
    limit_native_threads(insist=True)  # This must come before NumPy is imported.
    options = {name: _options(name, seconds, settings or []) for name in chosen if name in SURVEYS}
    answer: dict[str, dict[str, Any]] = {}
    for name in chosen:
        module = import_extra(f"scripts.benchmarks.{_CASES[name].file}", "bench")
        if not names and hasattr(module, "obstacle") and (reason := module.obstacle()):
            notes.print(f"{reason} It is left out.")
            continue
        notes.print(f"Timing {name}..." if name in COMPARISONS else f"Measuring {name}...")
        measure = getattr(module, name)
        if name in SURVEYS:
            results.print(f"{name}: {SURVEYS[name].summary}")
            rows = _print_rows(measure(options[name]))
            # A survey with peers answers as a comparison does, by its least favourable row.
            compared = [row for row in rows if row.get("speedup")]
            answer[name] = min(compared, key=itemgetter("speedup"), default={}) | {"rows": rows}
        else:
            comparison = measure(seconds or DEFAULT_S)
            answer[name] = {**vars(comparison), "speedup": comparison.speedup}
            if not as_json:
                results.print(f"{name}: {comparison.describe()}")
    if as_json:
        print_json(answer)
    warnings = (text for case in answer.values() for text in case.get("warnings", ()))
    for warning in dict.fromkeys(warnings):
        warn(warning)


def _options(name: str, seconds: float | None, settings: list[str]) -> SurveyOptions:
    """Check a survey's `--seconds` and `--set`."""
    from scripts.cli._settings import parse_settings

    model = SURVEYS[name].options
    if seconds is not None:
        if "seconds" not in model.model_fields:
            raise InputError(f"The benchmark '{name}' takes no --seconds.")
        settings = [*settings, f"seconds={seconds}"]
    if "others" not in model.model_fields:
        return parse_settings(settings, model, reads=False)[0]
    own_names = model.model_fields.keys() - {"others"}
    own = [setting for setting in settings if setting.partition("=")[0].strip() in own_names]
    others = [setting for setting in settings if setting not in own]
    return parse_settings(own, model, reads=False)[0].model_copy(update={"others": others})


def _print_rows(rows: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """Print each row as soon as it is measured, and return them all. New keys start a new table."""
    printed: list[dict[str, Any]] = []
    for row in rows:
        layouts = [_layout(key, value) for key, value in row.items()]
        if not printed or row.keys() != printed[-1].keys():
            results.print("\n" + "  ".join(map(format, row, layouts)).rstrip())
        results.print("  ".join(map(format, map(_cell, row.values()), layouts)).rstrip())
        printed.append(row)
    return printed


def _layout(key: str, value: Any) -> str:
    if isinstance(value, str):
        return f"<{_TEXT_WIDTH}"
    return f">{max(len(key), _MICROSECONDS_WIDTH if key.endswith('_us') else _NUMBER_WIDTH)}"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return "-" if value is None else printable(str(value))


def _help_lines() -> Iterator[str]:
    # A paragraph that begins with \b keeps its line breaks.
    yield "Time Synaptick beside its peers, after checking that they agree, or run a survey."
    yield "\nThe comparisons take about three minutes together:\n\n\b"
    for name, case in COMPARISONS.items():
        yield f"- {name}: {case.summary}"
    yield "\nA survey runs only if it is named. Its options for `--set` are, with their defaults:"
    yield "\n\b"
    for name, case in SURVEYS.items():
        yield f"- {name}: {case.summary}"
        options = dict(case.options.model_fields)
        others = options.pop("others", None)
        for option, field in options.items():
            default = field.default if isinstance(field.default, list) else [field.default]
            shown = ",".join(str(value) for value in default if value is not None) or "..."
            yield f"  - `{option}={shown}` {field.description or ''}".rstrip()
        if others:
            yield f"  - any others {others.description}"


bench.__doc__ = "\n".join(_help_lines())
