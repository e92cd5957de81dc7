"""Runs programs, times them and prints the times."""

import os
import resource
import subprocess
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

# A program is run again until it has had this many runs or seconds.
RUNS = 7
SECONDS = 4.0

T = TypeVar("T")


class RaceError(Exception):
    """A program failed, or two answers differ."""


@dataclass
class Timed(Generic[T]):
    seconds: float
    answer: T


def cpu_seconds() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def best(work: Callable[[], T]) -> Timed[T]:
    """The least CPU time that `work` took, over all its threads and processes."""
    times: list[float] = []
    while len(times) < RUNS and sum(times) < SECONDS:
        start = cpu_seconds()
        answer = work()
        times.append(cpu_seconds() - start)
    return Timed(min(times), answer)


@dataclass
class Program:
    path: Path
    # For the files of a race.
    folder: Path

    def __call__(self, *words: str | int | os.PathLike[str]) -> bytes:
        done = subprocess.run([self.path, *map(str, words)], capture_output=True, check=False)
        if done.returncode:
            raise RaceError(done.stderr.decode().strip())
        return done.stdout


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1000:.3g} ms"


def ratio(theirs: float, ours: float) -> str:
    return f"{theirs / ours:.2g}x" if theirs / ours < 10 else f"{theirs / ours:.0f}x"


def print_table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in (titles, ["---", *["---:"] * (len(titles) - 1)], *rows):
        print(f"| {' | '.join(row)} |")
