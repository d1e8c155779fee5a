"""Names between the file system and text, where the locale cannot spell them.

Under an ASCII locale, Python hands over each other byte of a file's name or of an argument as a
lone surrogate, and refuses a path with any other character. Such names are taken to be UTF-8.
"""

import os


def readable(name: str) -> str:
    """A name from the system, or a text that holds one, as valid Unicode."""
    try:
        return name.encode(errors="surrogateescape").decode(errors="backslashreplace")
    except UnicodeEncodeError:
        return name.encode(errors="backslashreplace").decode()


def for_system(name: str) -> str:
    """A name from a suite file, as the system's functions take it."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(readable(name).encode())
    return name
