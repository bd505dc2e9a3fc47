"""What a tick costs as modules are added: python -m scripts.benchmarks.chain_length"""

import argparse

import numpy as np

from scripts.benchmarks.chains import bare_pipes, run_in_new_interpreter
from scripts.benchmarks.chains.ours import record_chain
from scripts.benchmarks.comparison import require_same
from scripts.benchmarks.survey import print_row
from scripts.report.printing import plain_errors


def measure(modules: int, ticks: int, dt_us: int) -> dict[str, float]:
    """A chain of trivial modules, one process each, beside bare pipes."""
    timing, results = record_chain(modules, ticks, dt_us, scripts=False)
    require_same("the chain", results, np.arange(len(results)) + modules)
    floor = run_in_new_interpreter(bare_pipes.__name__, modules, ticks, dt_us)
    p50, p99 = np.percentile(timing["tick_us"], [50, 99])
    return {
        "modules": modules,
        "p50 us": p50,
        "p99 us": p99,
        "us a module": p50 / modules,
        "bare pipes us": float(np.median(floor.latency_us)),
        "% slots run": 100 * len(timing) / ticks,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modules", type=int, nargs="*", default=[5, 10, 20, 35, 50])
    parser.add_argument("--ticks", type=int, default=3000)
    parser.add_argument("--dt_us", type=int, default=1000)
    options = parser.parse_args()
    for index, modules in enumerate(options.modules):
        row = measure(modules, options.ticks, options.dt_us)
        headings = [heading.rjust(9) for heading in row]
        if not index:
            print_row(headings, headings)
        print_row(headings, (f"{figure:.1f}" for figure in row.values()))


if __name__ == "__main__":
    with plain_errors():
        main()
