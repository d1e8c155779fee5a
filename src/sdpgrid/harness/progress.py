"""A progress bar with a time estimate, or a line now and then where the output is a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def show_progress(title: str, total: int, wanted: bool) -> Iterator[Callable[[str, bool], None]]:
    """Gives a function to call for each finished item, with its name and whether it was run."""
    console = Console(stderr=True)
    # In a notebook a bar would need ipywidgets.
    live = console.is_terminal and not console.is_jupyter
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=20),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}", markup=False),
        console=console,
        disable=not (wanted and live and total),
        refresh_per_second=2,  # Drawing competes with the runs for the processor.
        transient=True,
    )
    task = bar.add_task(title, total=total, note="")
    start = last_line = time.monotonic()
    done = measured = 0

    def advance(name: str, was_run: bool) -> None:
        nonlocal done, measured, last_line
        done, measured, now = done + 1, measured + was_run, time.monotonic()
        # The mean over the whole sweep: each round of repeats mixes quick runs with slow ones.
        left = timedelta(seconds=round((now - start) / max(1, measured) * (total - done)))
        note = f"about {left} left" + f"; {name}" * bool(name)
        bar.update(task, advance=1, note=note)
        due = measured == 1 or now - last_line >= _SECONDS_BETWEEN_LINES
        if wanted and not live and was_run and due:
            last_line = now
            print(f"{title} {done}/{total}, {note}", file=sys.stderr, flush=True)

    if bar.disable:
        yield advance
    else:
        with bar:
            yield advance
