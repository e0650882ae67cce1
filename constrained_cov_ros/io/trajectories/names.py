"""What a column's name says that it holds, and whose it is. A new spelling is a row of a table."""

import re
from dataclasses import dataclass

from constrained_cov_ros.geometry import AXES

_UNITS = {
    **{unit: unit for unit in ("s", "ms", "us", "ns", "m", "cm", "mm", "rad", "deg", "m2", "rad2")},
    **{"millis": "ms", "usec": "us", "meters": "m", "metres": "m", "degrees": "deg"},
}
_SAME_AXIS = {
    **dict.fromkeys(("theta", "th", "t", "heading", "psi"), "yaw"),
    **dict.fromkeys(("e", "easting", "lon", "long", "longitude"), "east"),
    **dict.fromkeys(("n", "northing", "lat", "latitude"), "north"),
    **dict.fromkeys(("u", "alt", "altitude", "height", "d", "down"), "up"),
}
_AXIS = "|".join(
    sorted({*AXES, *_SAME_AXIS, *_SAME_AXIS.values()} - {"t"}, key=lambda a: (-len(a), a))
)
_LOCAL = "roll|pitch|yaw|theta|th|t|x|y|z"
_PAIRED = f"{_LOCAL}|heading|psi|east|north|up|e|n|u"
_SIGMA = "sigma|sig|std|stddev|std_dev|stdev|sd"
_COVARIANCE = "(?:position_)?(?:cov|covar|covariance)"
# The first pattern that fits gives the meaning. The words before it are the column's owner.
_MEANINGS = {
    r"header_stamp": "stamp",
    r"(?:stamp_)?secs?": "sec",
    r"(?:stamp_)?n(?:ano)?secs?": "nanosec",
    r"gpst|gps_?(?:time|seconds)|time_gpst?": "gps time",
    r"(?:gps_?)?week": "week",
    r"(?:gps_?)?(?:tow|sow|time_of_week|seconds_of_week)": "time of week",
    r"t|ts|time|time_?stamps?|stamp|seconds": "time",
    r"date_?time|utc|utc_?time|time_utc": "date and time",
    r"date": "date",
    r"ecef_?([xyz])|([xyz])_?ecef": "ecef {}",
    r"(?:[tp]_?|p_rs_r_|(?:position|translation|pos|point)_?)?([xyz])": "{}",
    r"(?:q_?|q_rs_|(?:orientation|rotation|quaternion|quat|ori|rot)_?)([xyzw])": "q{}",
    r"(?:orientation_)?(roll|pitch|yaw|theta|heading|psi)": "{}",
    r"lat|latitude": "latitude",
    r"lon|lng|long|longitude": "longitude",
    r"alt|altitude|height|elevation|(?:alt|height)_?(?:ellipsoid|msl)": "up",
    r"(?:ellipsoid|ellipsoidal|msl)_?(?:alt|altitude|height)": "up",
    r"(?:utm_)?(east|easting|north|northing|up)": "{}",
    r"down": "down",
    rf"(?:{_SIGMA})_?({_AXIS})|({_AXIS})_?(?:{_SIGMA})": "sigma {}",
    r"sd([xyzenu])([xyzenu])": "root {} {}",  # RTKLIB's: the root of a covariance, with its sign
    rf"(?:var|variance|cov)_?({_AXIS})|({_AXIS})_?(?:var|variance|cov)": "cov {0} {0}",
    rf"(?:{_COVARIANCE}|var|sigma)_?({_PAIRED})_?({_PAIRED})": "cov {} {}",
    rf"[pc]_?({_LOCAL})_?({_LOCAL})": "cov {} {}",
    r"eph|hrms|drms": "horizontal",
    r"epv|vrms": "sigma up",
    rf"(?:{_COVARIANCE}|sigma|p|c)_?(\d_?\d)": "entry {}",
    rf"{_COVARIANCE}_?(\d)": "entry {}",
    rf"{_COVARIANCE}(?:_matrix)?": "matrix",
    rf"{_COVARIANCE}_type": "covariance type",
    r"status_status": "ros status",
    r"q": "rtklib quality",
    r"(?:fix|solution|sol)(?:_?(?:type|quality|status))?|quality|gps_qual|status": "fix type",
}
_PATTERNS = {re.compile(pattern): meaning for pattern, meaning in _MEANINGS.items()}
_STRUCTURE = {"field", "header", "pose", "position", "pos", "transform", "msg"}
_OWNERS_BEHIND = "est|estimate|estimated|hat|ekf|filtered|odom|gt|true|truth|ref|reference"
# A prefix with one of these words, or that begins with one of these symbols, is not of a pose.
_OTHER_QUANTITIES = {
    *("twist", "linear", "angular", "lin", "ang", "vel", "velocity", "speed", "omega", "rate"),
    *("acc", "accel", "acceleration", "accelerometer", "gyr", "gyro", "gyroscope", "bias"),
    *("mag", "magnetic", "magnetometer", "force", "torque"),
    *("err", "error", "delta", "innov", "innovation", "residual"),
}
_OTHER_SYMBOLS = {"v", "w", "a", "d", "b", "bw", "ba", "sigma", "std", "var", "cov"}
_UNCERTAINTY = re.compile(
    rf"(^|_)({_SIGMA}|cov\w*|var|variance|sigma\w*|std\w*|sd[a-z]|s(x|y|z|yaw)|uncertainty|accuracy|"
    r"[hv]_?acc|rms)(_|\d|$)"
)
_RPY = {"r": "roll", "p": "pitch", "y": "yaw"}
_LONGEST = 200  # characters that are looked at


@dataclass(frozen=True)
class Name:
    text: str
    meaning: str = ""  # such as "time", "x", "qw", "sigma yaw" or "cov x y"; empty if unknown
    unit: str = ""
    is_on_body: bool = False  # OpenVINS's covariance of rotation
    owner: tuple[str, ...] = ()  # the words before its meaning, such as a topic's

    @property
    def is_spread(self) -> bool:
        kind = self.meaning.partition(" ")[0]
        return kind in ("sigma", "cov", "root", "horizontal", "entry", "matrix")

    @property
    def looks_like_spread(self) -> bool:
        """Say whether it may hold the uncertainty of a pose, and not that of a velocity."""
        words = _words(_parted(self.text))
        plain = "_".join(words).replace("with_covariance", "")  # That is a topic's name.
        is_alike = bool(_UNCERTAINTY.search(plain)) and words[-1] != "type"
        is_of_pose = _OTHER_QUANTITIES.isdisjoint(set(words) - {"acc"}) and not any(
            re.fullmatch(r"[vw][xyz]?", word) for word in words if words[-1] != "acc"
        )
        return self.is_spread or (is_alike and is_of_pose)


def parse_name(text: str) -> Name:
    text = text.strip()
    plain, unit = text[-_LONGEST:].replace("\u00b5", "u").replace("\u00b0", "deg"), ""
    if marked := re.fullmatch(r"(.+?)\s*[\[(]\s*(\D.*?|)\s*[\])]", plain):
        plain, unit = marked[1], marked[2].lower()
    for words in (_words(plain), _words(_parted(plain))):
        own_unit = unit
        if not unit and len(words) > 1 and words[-1] in _UNITS:
            words, own_unit = words[:-1], _UNITS[words[-1]]
        if len(words) > 1 and re.fullmatch(_OWNERS_BEHIND, words[-1]):
            words = [words[-1], *words[:-1]]
        elif len(words) > 2 and re.fullmatch(f"{_SIGMA}|var|cov", words[0]):
            owner = re.fullmatch(_OWNERS_BEHIND, words[1])  # as in sigma_est_x
            words = [words[1], words[0], *words[2:]] if owner else words
        for cut in range(len(words)):
            meaning, is_on_body = _meaning_of("_".join(words[cut:]))
            if meaning and _is_pose(words[:cut]):
                return Name(text, meaning, own_unit, is_on_body, owner_of("_".join(words[:cut])))
    return Name(text)


def owner_of(text: str) -> tuple[str, ...]:
    """Return the words of a prefix or a topic, without those of a message's structure."""
    return tuple(word for word in _words(text) if word not in _STRUCTURE)


def _parted(text: str) -> str:
    """Capitals may part words, as in LatitudeDegrees, though not in qX."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", text)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.lower())


def _is_pose(words: list[str]) -> bool:
    return _OTHER_QUANTITIES.isdisjoint(words) and _OTHER_SYMBOLS.isdisjoint(words[:1])


def _meaning_of(plain: str) -> tuple[str, bool]:
    """Return the meaning, and whether it is OpenVINS's covariance of rotation."""
    if found := re.fullmatch(r"q([rpy])([rpy])", plain):
        return f"cov {_RPY[found[1]]} {_RPY[found[2]]}", True
    if found := re.fullmatch(r"p([rt])([123])([123])", plain):
        axes = AXES[3:] if found[1] == "r" else AXES
        return f"cov {axes[int(found[2]) - 1]} {axes[int(found[3]) - 1]}", found[1] == "r"
    for pattern, meaning in _PATTERNS.items():
        if found := pattern.fullmatch(plain):
            return meaning.format(*(_SAME_AXIS.get(g, g) for g in found.groups() if g)), False
    return "", False
