"""Share one processor among workers, by what each has lately gained for its time.

The scheduler knows no worker by name. Each worker that is due makes a bid, and three rules decide:

1. Each step's cost is credited to all bidders in proportion to their weights, and debited to the
   one that ran. The bidder with the most credit runs next. A worker without a bid earns nothing, so
   it cannot save up. This is proportional sharing, as in Waldspurger's stride scheduling.
2. A weight is a floor, so that no worker starves, plus the share of the gap that the worker would
   close at its recent rate if it had as much time again as all workers have had, up to 1. With a
   floor of 0.15 each, a worker that is about to close the gap gets 88% against one that finds
   nothing, and two that find nothing get half each.
3. A bid may ask for an advance of credit. That gives the opening its order, and is paid back.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from .. import tuning

Key = TypeVar("Key", bound=Hashable)


class Bid(NamedTuple):
    """What a worker that has something to do asks of the scheduler."""

    # Its floor, as a multiple of the usual one. With 0 it runs only if no other worker is needed.
    share: float = 1.0
    # The seconds by which it may be ahead of its share. If negative, it waits until it is behind.
    advance: float = 0.0
    # If not, it runs only beside a worker that is needed, and does not prolong the run. Its past
    # gains then count for nothing, since it expects no more.
    is_needed: bool = True


@dataclass
class _Account:
    credit: float = 0.0
    spent: float = 0.0
    recent_cost: float = 0.0
    recent_gain: float = 0.0


class Scheduler(Generic[Key]):
    """The accounts of some workers. Costs are in seconds, and gains are shares of the gap."""

    def __init__(self) -> None:
        self._accounts = defaultdict[Key, _Account](_Account)
        self._spent = 0.0

    def choose(self, bids: Mapping[Key, Bid]) -> Key | None:
        """The worker that runs next, or None if none is needed. Of two equals it is the first."""
        if not any(bid.is_needed and bid.share for bid in bids.values()):
            return next((key for key, bid in bids.items() if bid.is_needed), None)
        sharing = (key for key, bid in bids.items() if bid.share)
        return max(sharing, key=lambda key: self._accounts[key].credit + bids[key].advance)

    def charge(self, chosen: Key, bids: Mapping[Key, Bid], cost: float, gain: float) -> None:
        """Enter a step of the worker that was chosen among these bids."""
        account = self._accounts[chosen]
        if bids[chosen].share:
            weights = {key: self._weight(key, bid) for key, bid in bids.items() if bid.share}
            total = sum(weights.values())
            for key, weight in weights.items():
                self._accounts[key].credit += cost * weight / total
            account.credit -= cost
        # What a worker did counts a quarter as much once its own time has doubled.
        kept = (account.spent / (account.spent + cost)) ** 2 if cost else 1.0
        account.recent_cost = kept * account.recent_cost + cost
        account.recent_gain = kept * account.recent_gain + gain
        account.spent += cost
        self._spent += cost

    def _weight(self, key: Key, bid: Bid) -> float:
        account = self._accounts[key]
        has_a_rate = bid.is_needed and account.recent_cost
        rate = account.recent_gain / account.recent_cost if has_a_rate else 0.0
        return tuning.FLOOR * bid.share + min(rate * self._spent, 1.0)
