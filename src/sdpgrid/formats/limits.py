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
