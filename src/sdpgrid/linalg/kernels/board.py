"""Where one thread posts jobs, one at a time, and every thread claims their tasks in turn.

No thread has a fixed share, so one that starts late or runs slowly holds up only its present task.
The counts of the tasks that were posted, claimed and done each have a cache line to themselves.
"""

import numpy as np

from sdpgrid.linalg.arrays import Indices
from sdpgrid.linalg.kernels.compiling import part
from sdpgrid.linalg.kernels.instructions import advance, observe, publish
from sdpgrid.linalg.kernels.waiting import wait_for

Job = tuple[int, int, int, int, int, int]
_POSTED, _CLAIMED, _DONE, _JOB = range(4)
_ROW, _DISMISSED = 16, 2**62


def new_board() -> Indices:
    return np.zeros((4, _ROW), dtype=np.int64)


def dismiss(board: Indices) -> None:
    """No more jobs will come."""
    board[_POSTED, 0] = _DISMISSED


@part
def post(board: Indices, job: Job, tasks: int) -> None:
    row = board[_JOB]
    row[0], row[1], row[2], row[3], row[4], row[5] = job
    row[6] = board[_POSTED, 0]
    publish(board, _POSTED * _ROW, row[6] + tasks)


@part
def claim(board: Indices) -> int:
    """The number of a task within the posted job, or -1 if none is left."""
    while True:
        claimed = observe(board, _CLAIMED * _ROW)
        if not claimed < observe(board, _POSTED * _ROW) < _DISMISSED:
            return -1
        if advance(board, _CLAIMED * _ROW, claimed):
            return int(claimed - board[_JOB, 6])


@part
def posted_job(board: Indices) -> Job:
    """It stays for as long as a claimed task is not done."""
    row = board[_JOB]
    return row[0], row[1], row[2], row[3], row[4], row[5]


@part
def count_done(board: Indices) -> None:
    while not advance(board, _DONE * _ROW, observe(board, _DONE * _ROW)):
        pass


@part
def await_end(board: Indices) -> None:
    wait_for(board, _DONE, board[_POSTED, 0])


@part
def await_job(board: Indices) -> bool:
    """False once dismissed."""
    wait_for(board, _POSTED, observe(board, _CLAIMED * _ROW) + 1)
    return bool(observe(board, _POSTED * _ROW) < _DISMISSED)
