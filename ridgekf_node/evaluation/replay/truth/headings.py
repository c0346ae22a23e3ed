"""What a column holds, as far as its heading tells."""

from __future__ import annotations

import re
from typing import NamedTuple

from ridgekf_node.evaluation.replay.truth import units

QUATERNION = ("qx", "qy", "qz", "qw")
EULER = ("roll", "pitch", "yaw")
ROTATION_VECTOR = ("rx", "ry", "rz")
ECEF = ("ecef_x", "ecef_y", "ecef_z")
# The best first. A stamp is a message's own, and `time` beside it is when it was received.
TIMES = ("stamp", "time", "utc", "gps_time", "time_of_week", "date", "frame")

_ROLES = {
    name: role
    for role, names in {
        "stamp": "headerstamp",
        "time": "time t timestamp stamp datetime elapsed epoch unixtime utime rosbagtimestamp",
        "utc": "utc utctime timeutc jst",
        "gps_time": "gpst gpstime gpstimestamp timegps gps",
        "time_of_week": "tow gpstow itow sow gpssow timeofweek secondsofweek gpssecondsofweek",
        "week": "week gpsweek",
        "date": "date",
        "frame": "frame framenumber",
        "x": "tx px posx xpos xposition east easting e ebaseline",
        "y": "ty py posy ypos yposition north northing n nbaseline",
        "z": "tz pz posz zpos zposition up u ubaseline",
        "down": "down d depth",
        "latitude": "latitude lat",
        "longitude": "longitude lon long lng",
        "altitude": "altitude alt height ellipsoidalheight elevation ele",
        "roll": "roll",
        "pitch": "pitch",
        "yaw": "yaw theta heading",
        **{name: name for name in (*QUATERNION, *ROTATION_VECTOR, "rw")},
        **{name: f"{name[-1]}ecef ecef{name[-1]}" for name in ECEF},
    }.items()
    for name in names.split()
}
_POSITION_WORDS = {"position", "pos", "p", "translation", "t", "point"}
_QUATERNION_WORDS = {"orientation", "quaternion", "quat", "q", "rotation", "rot", "ori"}
# These say nothing of whose pose it is. RS and R are EuRoC's frames.
_FILLERS = {"field", "pose", "transform", "header", "rs", "r"} | _POSITION_WORDS | _QUATERNION_WORDS
_OTHER_QUANTITIES = {
    *("twist", "linear", "angular", "velocity", "vel", "v", "speed", "acceleration", "accel"),
    *("acc", "b", "bias", "gyro", "var", "cov", "covariance", "sigma", "std", "sd", "error", "sub"),
}
_TRUTH_WORDS = {"true", "truth", "gt"}  # as in x_true
_EPOCH = re.compile(r"\b(unix|posix|epoch|since|from|1970|start|ros)\b")
_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")
_WORD = re.compile(r"[^\W_]+|°")


class Column(NamedTuple):
    """One column. Its owner is the object or topic, in a file that may hold several."""

    position: int
    text: str  # as typed
    role: str = ""
    unit: str = ""
    owner: str = ""
    sign: float = 1.0

    @property
    def label(self) -> str:
        """Its name in a message: the heading in quotes, or else its number."""
        return self.text if self.text == f"column {self.position + 1}" else repr(self.text)


def column_of(position: int, text: str) -> Column:
    """Return what a heading says; the role is empty where it is none that is known."""
    bracket = _BRACKETS.search(text)
    unit = bracket[1].strip().lower() if bracket else ""
    unit = _EPOCH.sub("", unit).strip()
    words = words_of(_BRACKETS.sub(" ", text))
    words = [
        w for at, w in enumerate(words) if not (at and w in _TRUTH_WORDS and words[at - 1] in "xyz")
    ]
    if len(words) > 1 and words[-1] in units.KNOWN and not unit:
        unit, words = words[-1], words[: -2 if words[-2] == "in" else -1]
    elif len(words) == 1 and "sec" in words[0] and words[0] in units.KNOWN:
        words, unit = ["time"], words[0]
    role, before = _role(words)
    if role == "time" and unit in ("utc", "gps", "gpst"):
        role, unit = _ROLES[unit], ""
    # ROS 1's `rostopic echo -p` writes nanoseconds, which a simulated clock does not betray.
    if text.lower() in ("%time", "rosbagtimestamp") or (role == "stamp" and "field" in before):
        unit = unit or "ns"
    owner = " ".join(word for word in before if word not in _FILLERS)
    return Column(position, text, role, unit, owner)


def words_of(text: str) -> list[str]:
    """Return a name's words, in lower case."""
    return _WORD.findall(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower())


def _role(words: list[str]) -> tuple[str, list[str]]:
    """Return the role that the last words name, and the words before them."""
    for start in range(len(words)):
        before, name = words[:start], "".join(words[start:])
        is_axis = name in ("x", "y", "z", "w")
        # A letter or two at the end of a longer name, as in p_RS_R_x, is no name of its own.
        is_fragment = before and (len(name) == 1 or words[start] == "r")
        if not is_axis and (name not in _ROLES or is_fragment):
            continue
        says_pose = before and before[-1] in _POSITION_WORDS | _QUATERNION_WORDS
        if not says_pose and _OTHER_QUANTITIES & set(before):
            break
        if not is_axis:
            return _ROLES[name], before
        if _QUATERNION_WORDS & {*before[:1], *before[-1:]}:
            return f"q{name}", before
        return name * (name != "w"), before
    return "", []
