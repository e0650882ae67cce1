import numpy as np
import pytest
from scenes import SECOND

from constrained_cov_ros.timeline import Timeline

STEADY = list(np.arange(100, 103, 0.1))


def orders(seconds, batch=1000, impatient=False):
    """A letter for each stamp: next, late, stray, restart, or = for a repeat."""
    timeline, found, stamps = Timeline(), [], [round(s * SECOND) for s in seconds]
    for start in range(0, len(stamps), batch):
        found += timeline.add(stamps[start : start + batch])
        found += timeline.settle() if impatient else []
    return "".join("nlsr="[order] for order in found + timeline.settle())


@pytest.mark.parametrize("batch", [1, 2, 1000])
@pytest.mark.parametrize(
    ("inserted", "expected"),
    [
        ([101.9], "s"),
        ([0], "s"),
        ([0] * 250, "s" * 250),
        ([100], "s"),
        ([104], "s"),
        ([2e9, 2e9 + 0.1], "ss"),
        ([101.0, 101.1, 101.2, 101.3], "ssss"),
        ([102.9, 102.899], "=l"),
    ],
)
def test_stamps_that_the_stream_leaves_behind_are_no_restart(inserted, expected, batch):
    seconds = [*STEADY, *inserted, *np.add(STEADY, 3)]
    assert orders(seconds, batch) == "n" * 30 + expected + "n" * 30


@pytest.mark.parametrize("impatient", [False, True])
@pytest.mark.parametrize("lap", [[10, 11, 12], [0, 1, 2], STEADY])
def test_a_loop_restarts_at_its_first_stamp(lap, impatient):
    later = "r" + "n" * (len(lap) - 1)
    assert orders([*lap, *lap, *lap, lap[0]], 1, impatient) == "n" * len(lap) + 2 * later + "r"


def test_a_pause_is_no_stray_and_a_reset_to_any_time_is_a_restart():
    assert orders([1, 2, 3, 50, 51, 52, 20, 21, 22, 23]) == "nnnnnnrnnn"


def test_a_caller_who_never_waits_learns_of_a_restart_late_and_is_not_misled_by_a_stray():
    assert orders([1, 2, 3, 50, 51, 52, 20, 21, 22, 23], 1, True) == "nnnnnnssrn"
    assert orders([1, 2, 3, 99, 4, 5, 6, 0, 7], 1, True) == "nnnnnnnsn"
