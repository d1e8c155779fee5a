"""Memory whose pages are got from the system before the threads that share it begin."""

import mmap
import threading

import numpy as np

from sdpgrid.linalg.arrays import Array

_PAGE = mmap.PAGESIZE // 8
# NumPy lets other threads run during a pass over this many pages.
_STRETCH = 1024 * _PAGE


class Workspace:
    """On a virtual machine, new pages can cost a new thread twenty times what they cost an old one.

    So a spare thread gets only as many as it has time for, and the thread that needs them the rest.
    """

    def __init__(self) -> None:
        self._array, self._lock, self._is_released = np.empty(0), threading.Lock(), False

    def prepare(self, numbers: int) -> None:
        """It stops at the first `take` or `release`, and does nothing after that."""
        with self._lock:
            if not self._is_released:
                self._array = np.empty(numbers)
            for start in range(0, numbers, _STRETCH):
                if self._is_released:
                    return
                self._array[start : start + _STRETCH : _PAGE] = 0.0

    def take(self, numbers: int) -> Array:
        array = self.release()
        array = array if len(array) == numbers else np.empty(numbers)
        array[::_PAGE] = 0.0
        return array

    def release(self) -> Array:
        """What has been prepared, which from now on only the caller holds."""
        self._is_released = True
        with self._lock:
            array, self._array = self._array, np.empty(0)
        return array
