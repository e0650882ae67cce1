"""Bounds on the work that one problem may ask for."""

import os
from dataclasses import dataclass

from constrained_cov_ros.errors import LimitError
from constrained_cov_ros.settings import check_settings, setting

_LARGEST = 2**30  # the kernel counts states and entries in 32 bits


@dataclass(frozen=True)
class Limits:
    """Each is checked before the memory or the time that it guards is spent."""

    max_states: int = setting(
        5_000_000, "Most scalar states, and most constraint rows.", 1, _LARGEST
    )
    max_nonzeros: int = setting(200_000_000, "Most stored entries in one matrix.", 1, _LARGEST)
    max_variable_size: int = setting(4096, "Most coordinates in one variable.", 1, 32768)
    max_fill: int = setting(400_000_000, "Most numbers in the factor or the result.", 1, 2**40)
    max_joint_size: int = setting(4096, "Most rows in one joint covariance.", 1, _LARGEST)
    max_threads: int = setting(2, "Most threads that one solve uses.", 1, 256)
    max_extended_work: int = setting(
        100_000_000_000, "Most multiplications to factor in extended precision.", 0, 2**60
    )
    max_work: int = setting(
        300_000_000_000,
        "Most predicted multiplications to factor a problem, or to form a joint covariance.",
        1,
        2**60,
    )

    def __post_init__(self) -> None:
        check_settings(self)

    @property
    def threads(self) -> int:
        return min(self.max_threads, _cores())

    def require(self, limit: str, amount: float, what: str) -> None:
        if amount > getattr(self, limit):
            raise LimitError(
                f"{what} is {amount:,.0f}, above the limit {limit} = {getattr(self, limit):,}"
            )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


# For checking a matrix that is already in memory; the user's limits apply when it is solved.
WIDEST_LIMITS = Limits(max_states=_LARGEST, max_nonzeros=_LARGEST)
