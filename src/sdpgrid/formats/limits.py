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
# Compressed text may grow to a fixed size. Beyond it, text that has both grown by the first factor
# and more than the second of bytes for each digit is filling, such as blank lines, and no problem.
FREE_TEXT_BYTES = 2**26
_EXPANSION = 200
_BYTES_A_DIGIT = 64


def excess(quantity: str, amount: float) -> str | None:
    """What to tell the user if `amount` is over the limit."""
    if amount <= LIMITS[quantity]:
        return None
    found = f"{amount:,.0f}" if amount < 1e15 else f"{amount:.3g}"
    return (
        f"the {quantity} is over the limit of {LIMITS[quantity]:,} (found {found}); "
        "check the file, or build a problem this large with sdpgrid.Problem"
    )


def check(quantity: str, amount: float) -> None:
    if message := excess(quantity, amount):
        raise InputError(message)


def check_filling(size: int, compressed: int, digits: int) -> None:
    """Of text that is being decompressed. Zeros are digits: a dense file may hold little else."""
    if size > max(FREE_TEXT_BYTES, _EXPANSION * compressed, _BYTES_A_DIGIT * digits):
        raise InputError(
            f"the decompressed size is over the limit of {FREE_TEXT_BYTES >> 20} MiB for text that "
            "is nearly all blank lines or comments; if it is a real problem, give it uncompressed"
        )
