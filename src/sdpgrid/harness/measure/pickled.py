"""A problem that has no file of its own, on its way to the runs. No user's path is read so."""

import pickle
from pathlib import Path

from sdpgrid.harness.task import Source, file_hash
from sdpgrid.model.problem import Problem


def write(problem: Problem, path: Path) -> Source:
    with path.open("wb") as file:
        pickle.dump(problem, file, protocol=pickle.HIGHEST_PROTOCOL)
    return Source(path=str(path), sha256=file_hash(path), is_pickle=True)


def read(path: Path) -> Problem:
    with path.open("rb") as file:
        problem: Problem = pickle.load(file)
    return problem
