"""Timing and printing for the scripts."""

import statistics
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any

from fastadapt._results import tables


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def medians(*works: Callable[[], Any], repeats: int = 9) -> list[float]:
    """After one run each to warm up, they take turns, so that a noisy machine treats them alike."""
    times = [[seconds(work) for work in works] for _ in range(repeats + 1)][1:]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def digits(value: float, count: int = 3) -> float:
    return float(f"{value:.{count}g}")


def show(rows: Iterable[dict[str, Any]]) -> None:
    print(tables.as_markdown(tables.from_rows(list(rows))) + "\n", flush=True)


def run_sections(*sections: Callable[[], Iterable[dict[str, Any]]]) -> None:
    """Print the tables that the command line names, or all."""
    by_name = {section.__name__: section for section in sections}
    for name in sys.argv[1:] or by_name:
        if name not in by_name:
            sys.exit(f"unknown table {name!r}; use one of {', '.join(by_name)}")
        print(f"### {name}\n")
        show(by_name[name]())
