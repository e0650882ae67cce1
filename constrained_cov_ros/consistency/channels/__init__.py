"""The checks against truth. Each is one file, and one row of CHANNELS."""

from collections.abc import Callable
from dataclasses import dataclass

from constrained_cov_ros.consistency.channels.motion import MotionChannel
from constrained_cov_ros.consistency.channels.pose import PoseChannel
from constrained_cov_ros.consistency.channels.track import Channel
from constrained_cov_ros.consistency.channels.twist import TwistChannel


@dataclass(frozen=True)
class Row:
    make: Callable[[], Channel]
    is_prompt: bool = False  # It gets the poses at every look, and the others now and then.
    decides: str = ""  # the name of residuals whose findings join the pose's, as they are


CHANNELS = (Row(PoseChannel, is_prompt=True), Row(MotionChannel), Row(TwistChannel))
