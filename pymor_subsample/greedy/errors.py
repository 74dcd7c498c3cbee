"""How a run ends early."""


class StopError(Exception):
    """The run cannot go on. `reason` becomes the stop reason."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class GiveUpError(StopError):
    """The ROM cannot be improved, or may not be. It still deserves a last look."""
