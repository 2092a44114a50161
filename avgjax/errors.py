"""The ways in which a request can fail, or be doubted."""

from typing import Any


class InputError(ValueError):
    """Bad input. The message names the field and the remedy."""


class MissingInput(InputError):
    """The work needs something that only the user can supply, such as an area or an extra."""


class SolveError(RuntimeError):
    """No transfer was found. `solution` carries the status, and `min_days` if it is known."""

    def __init__(self, solution: Any) -> None:
        super().__init__(solution)
        self.solution = solution
        self.status: str = solution.status
        self.min_days: float | None = getattr(solution, "min_days", None)

    def __str__(self) -> str:
        return f"{self.status}: {self.solution.message}"


class AveragingWarning(UserWarning):
    """There is an answer, but the model may describe it poorly, or it is not what it seems."""


class NoEffectWarning(UserWarning):
    """A key or an argument was given that nothing reads."""
