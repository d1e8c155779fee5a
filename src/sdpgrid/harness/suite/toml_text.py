"""A suite file's bytes as data, with advice on the ways in which TOML is commonly mistyped."""

import re
import tomllib
from typing import Any

from sdpgrid.exceptions import InputError
from sdpgrid.formats.text import wide_encoding
from sdpgrid.harness.suite.size import TOO_DEEP

BACKSLASH = (
    "between double quotes a backslash begins an escape, so write a path with forward slashes, "
    r"or in single quotes, as in 'C:\Users\me\a.dat-s'"
)
# What to say of an error on a line that holds the pattern.
_ADVICE = {
    r"""^(?>[^"'#]|'[^']*'|"[^"\\]*")*+"[^"]*\\""": BACKSLASH,
    "[=,[][ \t]*[\u2018\u2019\u201c\u201d\u201e]": "write straight quotes, not typographic ones",
}


def parse_toml(raw: bytes, name: str) -> dict[str, Any]:
    text = re.sub(r"\r{0,2}\n|\r", "\n", _decode(raw, name))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name}: {TOO_DEEP}") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1]
        advice = [words for pattern, words in _ADVICE.items() if re.search(pattern, line)]
        raise InputError("; ".join([f"{name} is not valid TOML: {error}", *advice])) from None
    except ValueError:  # Python's own limit on the digits of a whole number.
        raise InputError(f"{name} is not valid TOML: a number has too many digits") from None


def _decode(raw: bytes, name: str) -> str:
    """A code page is not guessed at, since a wrong guess would change labels and paths."""
    encoding = wide_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8").removeprefix("\ufeff").removesuffix("\x1a")
    except UnicodeDecodeError as error:
        if encoding:
            fault = f"the {encoding.upper()} text is damaged or cut short"
        else:
            fault = (
                f"line {len(raw[: error.end].splitlines())} is not UTF-8 text (it has the byte "
                f"{raw[error.start]:#04x}), so the file may be in a code page such as Windows-1252"
            )
        raise InputError(f"{name}: {fault}; save it again as UTF-8") from None
