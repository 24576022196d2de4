"""What the monitors have found in a run: its drift, its wear and its doubts.

*Wear* is the estimated error, from all causes together, in units of the error that earns a warning.
Each state carries the wear and the first energy of the runs that led to it, so several calls are
judged as one.
"""

import copy
from bisect import bisect_left

from .._solution import State, past_of, with_past


class Record:
    """One for the whole run, whatever its legs.

    Attributes
    ----------
    drift : float
        The largest relative change in the energy so far.
    first_energy : float
        At the start of the first of the runs that led here.
    doubts : dict
        Warnings for the user, each under the name of its cause.
    """

    def __init__(self, start: State, direction: float) -> None:
        self.direction = direction
        self.drift = 0.0
        self.doubts: dict[str, str] = {}
        self.inherited, self.first_energy = past_of(start)
        self.doubted_since: float | None = None
        self.shares: dict[tuple[str, str], float] = {}  # of the wear, by cause and advice
        self.starts: list[float] = []  # of each stretch of wear, on a clock that runs forwards
        self.totals = [self.inherited]  # the wear before each stretch, and after the last

    def copy(self) -> "Record":
        other = copy.copy(self)
        vars(other).update({name: copy.copy(value) for name, value in vars(self).items()})
        return other

    def doubt(self, cause: str, message: str, *, since: float) -> None:
        """Note a warning, or reword one. `since` is the last time at which all seemed well."""
        self.doubts[cause] = message
        if self.doubted_since is None or self.direction * (since - self.doubted_since) < 0:
            self.doubted_since = since

    def wear(self, cause: str, amount: float, advice: str, *, since: float) -> None:
        """Add to the wear. When the total reaches 1, the cause with the largest share is blamed.

        A second cause is blamed too, if its own share reaches 1.
        """
        source = cause, advice
        self.shares[source] = self.shares.get(source, 0.0) + amount
        self.starts.append(max([self.direction * since, *self.starts[-1:]]))
        self.totals.append(self.totals[-1] + amount)
        if self.totals[-2] < 1 <= self.totals[-1]:
            cause, advice = max(self.shares, key=self.shares.__getitem__)
        elif self.shares[source] < 1 or self.inherited >= 1:
            return
        if cause not in self.doubts:
            self.doubt(cause, f"after t = {since:.6g}, {advice}", since=since)

    def trusted_until(self, now: float) -> float:
        return float(now if self.doubted_since is None else self.doubted_since)

    def stamped(self, state: State, t: float) -> State:
        """The state at time t, with its wear. After any doubt, that is at least 1."""
        wear = self.totals[bisect_left(self.starts, self.direction * t)]
        is_doubted = self.direction * (t - self.trusted_until(t)) > 0
        return with_past(state, float(max(wear, is_doubted)), self.first_energy)
