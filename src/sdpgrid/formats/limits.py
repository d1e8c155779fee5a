"""The largest problem that is read. Checked before anything of that size is allocated."""

from sdpgrid.exceptions import InputError

ORDER = "order n"
VARIABLES = "number of variables m"
BLOCKS = "number of blocks"
ENTRIES = "number of entries"
BYTES = "decompressed size in bytes"

# SDPLIB's largest are n = m = 7000 and a few hundred thousand entries.
LIMITS = {
    ORDER: 10**7,
    VARIABLES: 10**7,
    BLOCKS: 10**6,
    ENTRIES: 10**8,
    BYTES: 2**31,
}
# Compressed data may grow to a fixed size, or beyond it to this many times its own. Numbers shrink
# by far less, and only a filling, such as blank lines, by more.
EXPANSION = 200
FREE_TEXT_BYTES = 2**26
# SeDuMi data has a mostly zero number or pointer for each of a block's n * n entries.
FREE_ARRAY_BYTES = 2**29


def excess(quantity: str, amount: float) -> str | None:
    """What to tell the user if `amount` is over the limit."""
    if amount <= LIMITS[quantity]:
        return None
    return (
        f"the {quantity} is over the limit of {LIMITS[quantity]:,} (found {amount:,.0f}); "
        "check the file, or build a problem this large with sdpgrid.Problem"
    )


def check(quantity: str, amount: float) -> None:
    if message := excess(quantity, amount):
        raise InputError(message)


def check_expansion(size: int, compressed: int, *, is_text: bool) -> None:
    """So that memory is bounded by the size of the file that the user sees."""
    check(BYTES, size)
    free = FREE_TEXT_BYTES if is_text else FREE_ARRAY_BYTES
    if size > max(free, EXPANSION * compressed):
        raise InputError(
            f"the decompressed size is over the limit of {free >> 20} MiB for data that expands "
            f"more than {EXPANSION} times, as blank lines or zeros do; if it is a real problem, "
            "give it uncompressed"
        )
