"""How a run ends early."""

TOO_LARGE = "max_basis_size"


class StopError(Exception):
    """The run cannot go on. `reason` becomes the stop reason."""

    def __init__(self, reason: str, message: str, error: BaseException | None = None) -> None:
        super().__init__(message)
        self.reason, self.error = reason, error


class GiveUpError(StopError):
    """The ROM cannot be improved, or may not be. It still deserves a last look."""
