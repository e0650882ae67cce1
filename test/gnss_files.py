"""A simulated drive of a satellite receiver, and a drone's flight, in the files that they write."""

import struct
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from functools import reduce

import bags
import numpy as np
import pymap3d
from scenes import SECOND

from constrained_cov_ros.io import messages

ORIGIN = (-33.9, -70.6, 520.0)  # south and west, where signs go wrong
START = datetime(2023, 11, 14, 23, 59, tzinfo=timezone.utc)  # so that the drive passes midnight
LEAP, GEOID = 18, 28.5
COVARIANCE = 1e-4 * np.array([[4.0, -3, 1], [-3, 9, 2], [1, 2, 25]])  # east, north and up


@dataclass(frozen=True)
class Drive:
    seconds: np.ndarray
    enu: np.ndarray
    covariances: np.ndarray
    is_float: np.ndarray

    @property
    def fixes(self):
        return np.column_stack(pymap3d.enu2geodetic(*self.enu.T, *ORIGIN))

    @property
    def stamps(self):
        return int(START.timestamp()) * SECOND + np.round(self.seconds * SECOND).astype(int)

    def times(self, late=0):
        return [START + timedelta(seconds=seconds + late) for seconds in self.seconds]


def drive(count=200, fixed_error=1.0, covariance=COVARIANCE):
    """A receiver and truth. Its first 30 fixes in each 100 are fixed, and the rest float."""
    t = np.arange(count) * 1.0
    true = np.column_stack([300 * np.sin(t / 40), 200 * np.sin(t / 23), 3 * np.sin(t / 30)])
    is_float = t % 100 >= 30
    sigmas = np.where(is_float, 10.0, 1.0)[:, None]
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, count)
    errors = noise * np.where(is_float[:, None], sigmas, fixed_error)
    stated = sigmas[:, None] ** 2 * covariance
    return Drive(t, true + errors, stated, is_float), Drive(t, true, 0 * stated, t < 0)


def _sexagesimal(degrees):
    minutes, seconds = divmod(abs(degrees) * 3600, 60)
    return [
        f"{np.copysign(minutes // 60, degrees):.0f}",
        f"{minutes % 60:02.0f}",
        f"{seconds:08.5f}",
    ]


def pos(path, run, form="llh", clock="GPST", weeks=False, separator=" ", header=True):
    """As RTKLIB's solution.c writes it."""
    names = {
        "llh": "latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m) sdne(m) sdeu(m) "
        "sdun(m)",
        "dms": "latitude(d'\") longitude(d'\") height(m) Q ns sdn(m) sde(m) sdu(m) sdne(m) sdeu(m) "
        "sdue(m)",
        "xyz": "x-ecef(m) y-ecef(m) z-ecef(m) Q ns sdx(m) sdy(m) sdz(m) sdxy(m) sdyz(m) sdzx(m)",
        "enu": "e-baseline(m) n-baseline(m) u-baseline(m) Q ns sde(m) sdn(m) sdu(m) sden(m) "
        "sdnu(m) sdue(m)",
    }[form]
    lines = ["% program   : RTKPOST", "% ref pos   : {:.9f} {:.9f} {:.4f}".format(*ORIGIN), "%"]
    lines.append("%  " + separator.join([f"{clock:20}", *names.split(), "age(s)", "ratio"]))
    lines *= header
    times = run.times({"GPST": LEAP, "UTC": 0, "JST": 9 * 3600}[clock])
    for k, (time, fix, matrix) in enumerate(zip(times, run.fixes, run.covariances, strict=True)):
        cells = [f"{time:%Y/%m/%d %H:%M:%S}.000"]
        if weeks:
            week, rest = divmod(time.timestamp() - 315_964_800, 604_800)
            cells = [f"{week:.0f}", f"{rest:.3f}"]
        if form in ("llh", "dms"):
            for degrees in fix[:2]:
                cells += _sexagesimal(degrees) if form == "dms" else [f"{degrees:.9f}"]
            cells.append(f"{fix[2]:.4f}")
            matrix = matrix[np.ix_([1, 0, 2], [1, 0, 2])]
        else:
            cells += [
                f"{v:.4f}" for v in (run.enu[k] if form == "enu" else pymap3d.geodetic2ecef(*fix))
            ]
        if form == "xyz":
            turn = np.array([pymap3d.enu2uvw(*axis, *fix[:2]) for axis in np.eye(3)]).T
            matrix = turn @ matrix @ turn.T
        entries = matrix[[0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]]
        roots = [f"{root:.4f}" for root in np.sign(entries) * np.abs(entries) ** 0.5]
        lines.append(
            separator.join([*cells, str(1 + run.is_float[k]), "12", *roots, "0.00", "3.1"])
        )
    path.write_text("\r\n".join(lines) + "\r\n")
    return path


def sentence(content):
    return f"${content}*{reduce(lambda a, b: a ^ b, content.encode()):02X}"


def nmea(path, run, kinds=("GGA", "GST", "RMC"), geoid=f"{GEOID}"):
    lines = []
    for time, fix, matrix, is_float in zip(
        run.times(), run.fixes, run.covariances, run.is_float, strict=True
    ):
        (lat, lat_rest), (lon, lon_rest) = (divmod(abs(degrees) * 60, 60) for degrees in fix[:2])
        place = f"{lat:02.0f}{lat_rest:010.7f},S,{lon:03.0f}{lon_rest:010.7f},W"
        values, vectors = np.linalg.eigh(matrix[:2, :2])
        ellipse = *values[::-1] ** 0.5, np.degrees(np.arctan2(*vectors[:, 1])) % 180
        sigmas = ",".join(
            f"{value:.4f}" for value in (*ellipse, *np.diag(matrix)[[1, 0, 2]] ** 0.5)
        )
        fields = {
            "GGA": f"{place},{4 + is_float},12,0.6,{fix[2] - GEOID:.4f},M,{geoid},M,1.0,0000",
            "GNS": f"{place},N{'F' if is_float else 'R'},12,0.6,{fix[2] - GEOID:.4f},{geoid},,",
            "GST": f"1.0,{sigmas}",
            "RMC": f"A,{place},3.1,,{time:%d%m%y},,,D",
            "ZDA": f"{time:%d,%m,%Y},00,00",
        }
        lines += [sentence(f"GN{kind},{time:%H%M%S}.00,{fields[kind]}") for kind in kinds]
    path.write_text("\r\n".join(lines) + "\r\n")
    return path


def table(path, run, header="time,lat,lon,alt,sd_east,sd_north,sd_up,cov_en,cov_eu,cov_nu", late=0):
    rows = [
        [time.isoformat(), *fix, *np.diag(matrix) ** 0.5, *matrix[np.triu_indices(3, 1)]]
        for time, fix, matrix in zip(run.times(late), run.fixes, run.covariances, strict=True)
    ]
    width = header.count(",") + 1
    path.write_text(header + "\n" + "".join(",".join(map(str, r[:width])) + "\n" for r in rows))
    return path


def fix_records(run, topic, statuses=None):
    for k, (stamp, fix) in enumerate(zip(run.stamps.tolist(), run.fixes, strict=True)):
        fields = {
            "header": messages.header_fields(stamp, "antenna"),
            "status": {"status": 2 - 2 * int(run.is_float[k]) if statuses is None else statuses[k]},
            **dict(zip(("latitude", "longitude", "altitude"), fix, strict=True)),
            "position_covariance": run.covariances[k],
            "position_covariance_type": 3,
        }
        yield topic, messages.FIX, stamp, fields


def bag(path, *streams):
    return bags.write_ros2(path, sorted((r for s in streams for r in s), key=lambda r: r[2]))


def px4_topics(count=150, error=1.0):
    """An honest estimate and truth, in north, east and down from origins that are 5 m apart."""
    t, sigmas = np.arange(count) / 10, np.array([0.1, 0.1, 0.3, 0.02])
    true = np.column_stack([8 * np.sin(t / 3), 5 * np.cos(t / 2), -t, 0.1 + t / 9])
    estimated = true + error * sigmas * np.random.default_rng(1).normal(size=true.shape)
    estimated[:, :3] -= [3, 4, -2]

    def topic(values, north, east, up, **more):
        metre = np.degrees(1 / 6_371_000)
        origin = 47 + north * metre, 8 + east * metre / np.cos(np.radians(47)), 400 + up
        fields = {"timestamp": 1e6 * (5 + t), "xy_valid": 1, "xy_global": 1, **more}
        fields |= zip(("x", "y", "z", "heading"), values.T, strict=True)
        fields |= zip(("ref_lat", "ref_lon", "ref_alt"), origin, strict=True)
        return {name: np.broadcast_to(value, count).astype(float) for name, value in fields.items()}

    stated = {"eph": np.hypot(*sigmas[:2]), "epv": sigmas[2], "heading_var": sigmas[3] ** 2}
    return {
        "vehicle_local_position": topic(estimated, 3, 4, 2, **stated),
        "vehicle_local_position_groundtruth": topic(true, 0, 0, 0),
    }


def ulog(path, topics):
    """A ULog in which each topic has a timestamp and then doubles."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    parts = [b"ULog\x01\x12\x35\x01" + bytes(8)]
    for name, fields in topics.items():
        layout = "".join(f"{'uint64_t' if f == 'timestamp' else 'double'} {f};" for f in fields)
        parts.append(message("F", f"{name}:{layout}".encode()))
    for number, (name, fields) in enumerate(topics.items()):
        parts.append(message("A", struct.pack("<BH", 0, number) + name.encode()))
        for time, *row in zip(*fields.values(), strict=True):
            parts.append(message("D", struct.pack(f"<HQ{len(row)}d", number, round(time), *row)))
    path.write_bytes(b"".join(parts))
    return path
