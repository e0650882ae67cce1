"""The header of RTKLIB's solution files, whose names do not line up with their columns."""

import re
from contextlib import suppress

import numpy as np
from pymap3d import ecef2geodetic

from constrained_cov_ros.io.tables import TextTable
from constrained_cov_ros.io.trajectories.dates import is_clock, is_date
from constrained_cov_ros.io.trajectories.header import Header
from constrained_cov_ros.io.trajectories.names import Name, parse_name
from constrained_cov_ros.io.trajectories.trajectory import ELLIPSOID, SEA_LEVEL

FIX_TYPES = {1: "fixed", 2: "float", 3: "SBAS", 4: "DGPS", 5: "single", 6: "PPP"}
_GEODETIC_SIGMAS = "sdn sde sdu sdne sdeu sdun"  # One of RTKLIB's headers calls the last sdue.
_SEXAGESIMAL = "latitude latitude_min latitude_sec longitude longitude_min longitude_sec"
# By the first name after the time: the columns of the place, and those after Q and ns.
_FORMS = {
    "latitude(deg)": ("latitude longitude height", _GEODETIC_SIGMAS),
    "latitude(d'": (f"{_SEXAGESIMAL} height", _GEODETIC_SIGMAS),
    "x-ecef(m)": ("x-ecef y-ecef z-ecef", "sdx sdy sdz sdxy sdyz sdzx"),
    "e-baseline(m)": ("east north up", "sde sdn sdu sden sdnu sdue"),
}
_HEADING = re.compile(
    rf'[%#]\s*(GPST|UTC|JST)[\s,;"]+({"|".join(map(re.escape, _FORMS))}).*\bQ\W+ns\b',
    re.IGNORECASE,
)
_SUFFIXES = (".pos", ".llh")
_EARTH = 6e6  # metres, which only coordinates from its centre reach


def rtklib_header(table: TextTable) -> Header | None:
    """Return None for a table of another kind."""
    cells, remarks = table.first_cells, []
    is_parted = len(cells) > 1 and is_date(cells[0]) and is_clock(cells[1])
    times = "date time" if is_parted else "time" if ":" in cells[0] else "week tow"
    if found := next(filter(None, map(_HEADING.search, reversed(table.headings))), None):
        clock, form = found[1].upper(), found[2].lower()
    elif form := _unheaded_form(table, len(times.split())):
        clock = "GPST"
        remarks.append("It has no header, so RTKLIB's defaults are assumed.")
    else:
        return None
    place, sigmas = _FORMS[form]
    names = [
        Name(word, word.replace("_", " ")) if "_" in word else parse_name(word)
        for word in f"{times} {place} Q - {sigmas}".split()
    ]
    names += [Name("-")] * (len(cells) - len(names))
    text = "\n".join(table.headings)
    heights = SEA_LEVEL if "/geodetic" in text and "latitude" in form else ELLIPSOID
    base = _base(text) if "baseline" in form else ()
    return Header("RTKLIB", names, clock, heights, base, tuple(remarks))


def _unheaded_form(table: TextTable, first: int) -> str:
    """Know a file with no header by its name, and by Q and ns after three coordinates."""
    cells = table.first_cells[first:]
    if table.path.suffix.lower() not in _SUFFIXES or table.headings or len(cells) < 13:
        return ""
    with suppress(ValueError):
        place = np.array(cells[:3], float)
        if int(cells[3]) in FIX_TYPES and cells[4].isdigit():
            if np.abs(place).sum() > _EARTH:
                return "x-ecef(m)"
            if len(cells[0].partition(".")[2]) > 4:  # Metres are written with four decimals.
                return "latitude(deg)"
    return ""


def _base(headings: str) -> tuple[float, ...]:
    """Read the base station's place, in degrees or from the Earth's centre."""
    line = re.search(r"ref pos\s*:(.*)", headings)
    values = np.array(re.findall(r"-?\d+\.?\d*", line[1]) if line else [], float)
    if len(values) == 7:
        parts = values[:6].reshape(2, 3)
        values = np.append(
            np.copysign(np.abs(parts) @ [1, 1 / 60, 1 / 3600], parts[:, 0]), values[6]
        )
    if len(values) == 3 and np.abs(values).sum() > _EARTH:
        values = np.array(ecef2geodetic(*values))
    return tuple(values.tolist()) if len(values) == 3 and abs(values[0]) <= 90 else ()
