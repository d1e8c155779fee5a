"""The native options that the adapters pass through."""

import math
from collections.abc import Collection, Mapping
from importlib import metadata
from numbers import Integral, Real
from typing import Any

from sdpgrid.exceptions import InputError

# Part of every peer's version. Raise it when an adapter's model or its mapping of settings
# changes, so that no stored run is taken for one of the new adapter.
ADAPTER_REVISION = 4
_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def kinds_of(**names: str) -> dict[str, type]:
    """Each option's type, from lists of names under flags, counts, numbers and words."""
    kinds = {"flags": bool, "counts": int, "numbers": float, "words": str}
    return {name: kinds[kind] for kind, text in names.items() for name in text.split()}


def typed(solver: str, options: Mapping[str, Any], kinds: Mapping[str, type]) -> dict[str, Any]:
    """The options, each as exactly the type that its solver wants: native code is strict."""
    result, kinds = dict(options), {"refine": bool, **kinds}
    for key in options.keys() & kinds.keys():
        kind, value = kinds[key], options[key]
        if not _fits(value, kind):
            raise InputError(f"{solver}'s option {key} must be {_WORDS[kind]}, not {value!r}")
        result[key] = kind(value)
    return result


def check_choices(options: Mapping[str, Any], choices: Mapping[str, Collection[str]]) -> None:
    """Libraries may answer an unknown word by silently taking their default."""
    for key, words in choices.items():
        if key in options and options[key] not in tuple(words):
            raise InputError(f"{key} must be {' or '.join(map(repr, words))}, not {options[key]!r}")


def installed_version(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "unknown"


def _fits(value: Any, kind: type) -> bool:
    if kind is int:
        return isinstance(value, Integral)
    if kind is float:
        return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)
    return isinstance(value, kind)
