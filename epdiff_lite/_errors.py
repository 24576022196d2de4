"""What a failed computation raises."""

from typing import Any


class SolverError(RuntimeError):
    """A computation failed. The message gives the cause and a remedy.

    Attributes
    ----------
    time : float or None
        When a run failed.
    solution : Solution, Match or None
        What was computed: the output times that a run reached, or the best fit of a match.
    checkpoint : tuple or None
        The time and state of a run's last sound step, from which another run can start.
    """

    def __init__(self, message: str, *, time: float | None = None, solution: Any = None) -> None:
        super().__init__(message)
        self.time = time
        self.solution = solution
        self.checkpoint: Any = None


class CollisionError(SolverError):
    """Two particles meet head-on, and their momenta become infinite.

    Attributes
    ----------
    time : float
        The instant at which they meet. It is as accurate as the steps that led there.
    pair : tuple of int
        Their indices, ascending.
    """

    def __init__(
        self, message: str, *, time: float | None = None, pair: tuple[int, int] | None = None
    ) -> None:
        super().__init__(message, time=time)
        self.pair = pair
