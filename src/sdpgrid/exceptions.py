"""The package's exceptions and warnings. Light to import, so that the command starts fast."""

import difflib
from collections.abc import Iterable

_LISTED = 24


class SdpgridError(Exception):
    """The base of every error that sdpgrid raises on purpose."""


class InputError(SdpgridError, ValueError):
    """Data, a file, a suite or an option is wrong. The message names the cause."""


class SdpgridWarning(UserWarning):
    """The input was usable, but perhaps not in the way that its author meant."""


def suggestion(wrong: str, valid: Iterable[str]) -> str:
    """The end of a message about a mistyped name: the nearest valid one, or else the choice."""
    valid = list(dict.fromkeys(valid))
    if nearest := difflib.get_close_matches(str(wrong).lower(), valid, n=1):
        return f"did you mean {nearest[0]!r}?"
    if not valid:
        return "there are none"
    return f"choose from {', '.join(valid[:_LISTED])}{', ...' * (len(valid) > _LISTED)}"
