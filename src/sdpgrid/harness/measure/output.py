"""What a run prints: drained as it comes, so that a flood fills nothing, and kept in part."""

import re

# The bytes of a log's start and end that a row keeps.
_HEAD, _TAIL = 1000, 3000
# Stack traces follow a solver's last words, and can be many times longer than the log.
_RECENT = 1 << 16
# Of Python's dump after a crash: all but the innermost frames, and the list of modules.
_OUTER_FRAMES = re.compile(rb"((?:^  File .*, line \d+ in .*\n){8})(?:  File .*\n)+", re.MULTILINE)
_MODULES = re.compile(rb"^Extension modules: .*", re.MULTILINE)
_ALLOCATION_FAILED = re.compile(
    r"memory allocation of \d+ bytes failed|bad_alloc|MemoryError|out of memory|not enough memory"
    r"|cannot allocate memory|(storage|memory) allocation (still )?failed|memory exhausted"
    r"|(unable|failed) to allocate",
    re.IGNORECASE,
)


class Output:
    """The start and the end of a run's standard output and error."""

    def __init__(self) -> None:
        self._head = self._recent = b""
        self._size = 0

    def add(self, chunk: bytes) -> None:
        self._size += len(chunk)
        self._head += chunk[: _HEAD - len(self._head)]
        self._recent = (self._recent + chunk)[-_RECENT:]

    def blames_memory(self, message: str) -> bool:
        """Whether the message or the end of the output names a failed allocation."""
        last_words = f"{message}\n{self._recent.decode(errors='replace')}"
        return bool(_ALLOCATION_FAILED.search(last_words))

    def log(self) -> str:
        """Both ends. Python's dump after a crash is cut short, or it would be the whole end."""
        text = _OUTER_FRAMES.sub(rb"\1  ...\n", _MODULES.sub(b"", self._recent))
        size = self._size - len(self._recent) + len(text)
        if size > _HEAD + _TAIL:
            # Whole lines where possible: half a path could not be recognised and removed.
            head = self._head.rpartition(b"\n")[0] or self._head
            tail = text[-_TAIL:].partition(b"\n")[2] or text[-_TAIL:]
            text = head + b"\n[%d bytes left out]\n" % (size - len(head) - len(tail)) + tail
        return text.decode(errors="replace").strip()
