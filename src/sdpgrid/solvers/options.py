"""Checks on the native options that the adapters pass through."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from sdpgrid.exceptions import InputError

_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def typed(solver: str, options: Mapping[str, Any], kinds: Mapping[str, type]) -> dict[str, Any]:
    """The options, each as exactly the type that its solver wants: native code is strict."""
    result = dict(options)
    for key in options.keys() & kinds.keys():
        kind, value = kinds[key], options[key]
        if not _fits(value, kind):
            raise InputError(f"{solver}'s option {key} must be {_WORDS[kind]}, not {value!r}")
        result[key] = kind(value)
    return result


def _fits(value: Any, kind: type) -> bool:
    if kind is int:
        return isinstance(value, Integral)
    if kind is float:
        return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)
    return isinstance(value, kind)
