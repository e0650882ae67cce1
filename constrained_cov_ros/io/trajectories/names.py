"""What a column's name says that it holds."""

import re
from dataclasses import dataclass

from constrained_cov_ros.geometry import AXES

_UNIT_WORDS = "s|ms|us|ns|m|cm|mm|rad|deg"
_AXIS = "roll|pitch|yaw|theta|x|y|z"
_SAME_AXIS = {"theta": "yaw", "heading": "yaw"}
_MEANINGS = {
    r"(?:.*_)?header_stamp": "stamp",
    r"(?:.*_)?stamp_secs?|secs?": "sec",
    r"(?:.*_)?stamp_n(?:ano)?secs?|n(?:ano)?secs?": "nanosec",
    r"t|ts|time|time_?stamps?|stamp|seconds": "time",
    r"(?:[tp]_?|p_rs_r_|(?:.*_)?(?:position|translation|pos|point)_?|pose_)?([xyz])": "{}",
    r"(?:q_?|q_rs_|(?:.*_)?(?:orientation|rotation|quaternion|quat|ori|rot)_?)([xyzw])": "q{}",
    r"(?:(?:.*_)?orientation_|pose_)?(roll|pitch|yaw|theta|heading)": "{}",
    rf"(?:sigma|sig|std|stddev|sd)_?({_AXIS})": "sigma {}",
    rf"({_AXIS})_(?:sigma|std|stddev)": "sigma {}",
    rf"(?:var|variance|cov)_?({_AXIS})": "cov {0} {0}",
    rf"({_AXIS})_(?:var|variance)": "cov {0} {0}",
    rf"(?:cov|covariance|var|p|c)_?({_AXIS})_?({_AXIS})": "cov {} {}",
    r"(?:(?:.*_)?pose_)?cov(?:ariance)?_?(\d\d?)": "entry {}",
}
_RPY = {"r": "roll", "p": "pitch", "y": "yaw"}


@dataclass(frozen=True)
class Name:
    text: str
    meaning: str = ""  # such as "time", "x", "qw", "sigma yaw" or "cov x y"; empty if unknown
    unit: str = ""
    is_on_body: bool = False  # OpenVINS's covariance of rotation


def parse_name(text: str) -> Name:
    text = text.strip()
    plain, unit = text.lower().replace("\u00b5", "u").replace("\u00b0", "deg"), ""
    if marked := re.fullmatch(r"(.+?)\s*[\[(]\s*(\D.*?|)\s*[\])]", plain):
        plain, unit = marked.groups()
    plain = re.sub(r"[^a-z0-9]+", "_", plain).strip("_")
    if not unit and (marked := re.fullmatch(rf"(.+)_({_UNIT_WORDS})", plain)):
        plain, unit = marked.groups()
    if found := re.fullmatch(r"q([rpy])([rpy])", plain):
        return Name(text, _pair(*(_RPY[letter] for letter in found.groups())), unit, True)
    if found := re.fullmatch(r"p([rt])([123])([123])", plain):
        axes = AXES[3:] if found[1] == "r" else AXES
        return Name(text, _pair(*(axes[int(found[k]) - 1] for k in (2, 3))), unit, found[1] == "r")
    if found := re.fullmatch(r"cov(?:ariance)?_?([0-5])_([0-5])", plain):
        return Name(text, _pair(*(AXES[int(digit)] for digit in found.groups())), unit)
    for pattern, meaning in _MEANINGS.items():
        if found := re.fullmatch(pattern, plain):
            return Name(text, meaning.format(*(_SAME_AXIS.get(g, g) for g in found.groups())), unit)
    return Name(text)


def _pair(first: str, second: str) -> str:
    return f"cov {first} {second}"
