"""The package's exceptions and warnings. Light to import, so that the command starts fast."""


class SdpgridError(Exception):
    """The base of every error that sdpgrid raises on purpose."""


class InputError(SdpgridError, ValueError):
    """Data, a file, a suite or an option is wrong. The message names the cause."""


class SdpgridWarning(UserWarning):
    """The input was usable, but perhaps not in the way that its author meant."""
