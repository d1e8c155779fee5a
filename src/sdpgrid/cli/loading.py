"""What FILE stands for: a problem file, or a model's function."""

from pathlib import Path

from sdpgrid import formats
from sdpgrid.cli.streams import stdout_to_stderr
from sdpgrid.instances import user_models

MODEL = "model"


def load(file: Path, relax: bool, time_limit: float | None = None) -> formats.LoadedFile:
    if (parts := user_models.split(str(file))) is None:
        return formats.load(file, relax=relax)
    with stdout_to_stderr():
        problem = user_models.build(Path(parts[0]), parts[1], {}, time_limit)
    return formats.LoadedFile(problem, MODEL)
