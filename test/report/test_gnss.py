"""Satellite receivers as estimators and as truth, and maps in UTM."""

from dataclasses import replace

import gnss_files as files
import numpy as np
import pymap3d
import pytest
import utm
from scenes import SECOND, planar
from trajectory_files import Track, records

from constrained_cov_ros.errors import ConstrainedCovError, LimitError
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.trajectories import dates, trajectory
from constrained_cov_ros.io.trajectories.reader import read_trajectory

pytestmark = pytest.mark.usefixtures("no_figures")
RECEIVER, TRUTH = files.drive()
EXACT = ("-p", "truth_sigmas:=[0,0,0,0,0,0]")


def assert_is_the_receiver(found, entries=slice(None)):
    assert found.stamps.tolist() == RECEIVER.stamps.tolist()
    enu = np.column_stack(pymap3d.geodetic2enu(*found.xyz_xyzw[:, :3].T, *files.ORIGIN))
    assert enu == pytest.approx(RECEIVER.enu, abs=5e-4)
    covariances = found.poses(found.stamps).covariances[:, entries, entries][:, :3, :3]
    # Roots of up to 0.5 m are written to 0.05 mm.
    expected = RECEIVER.covariances[:, entries, entries]
    assert covariances == pytest.approx(expected, rel=0.002, abs=5e-6)


@pytest.mark.parametrize("form", ["llh", "dms", "xyz", "enu"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weeks": True},
        {"clock": "UTC", "separator": ","},
        {"clock": "UTC", "weeks": True, "separator": ","},
        {"clock": "JST", "separator": "\t"},
    ],
    ids=str,
)
def test_rtklib_in_each_form(tmp_path, form, options):
    found = read_trajectory(files.pos(tmp_path / "run.txt", RECEIVER, form, **options), pytest.fail)
    assert_is_the_receiver(found)
    assert found.fix_types[[0, 30]].tolist() == ["fixed", "float"]


@pytest.mark.parametrize("form", ["llh", "xyz"])
def test_rtklib_without_its_header(tmp_path, form):
    path = files.pos(tmp_path / "run.pos", RECEIVER, form, header=False)
    assert_is_the_receiver(read_trajectory(path, pytest.fail))


@pytest.mark.parametrize("kinds", [("GGA", "GST", "RMC"), ("ZDA", "GST", "GNS")])
def test_nmea(tmp_path, kinds):
    found = read_trajectory(files.nmea(tmp_path / "log", RECEIVER, kinds), pytest.fail)
    assert_is_the_receiver(found, slice(2))
    assert found.entries[0, 2] == pytest.approx(files.COVARIANCE[2, 2])
    assert found.fix_types[[0, 30]].tolist() == ["fixed", "float"]


def test_damaged_and_empty_sentences_are_accounted_for(tmp_path):
    lines = files.nmea(path := tmp_path / "log", RECEIVER).read_text().splitlines()
    lines[3], lines[6] = lines[3].replace(",S,", ",N,"), lines[6][:50]
    lines[9] = files.sentence("GNGGA,235903.00,,,,,0,00,99.9,,,,,,")
    path.write_text("\n".join(f"NMEA,{line},1699400577561" for line in lines))
    found = read_trajectory(path, (warnings := []).append)
    assert warnings == ["log has 2 damaged sentences, the first on line 4"]
    assert (len(found), found.poses(found.stamps).faults[1]) == (198, "it has no fix")


def test_a_table_of_fixes(tmp_path):
    assert_is_the_receiver(read_trajectory(files.table(tmp_path / "t.csv", RECEIVER), pytest.fail))


def test_latitudes_that_are_not_degrees_are_refused(tmp_path):
    (path := tmp_path / "t.csv").write_text("t,lat,lon\n1,473977420,85455938\n")
    with pytest.raises(ConstrainedCovError, match="not in degrees"):
        read_trajectory(path, pytest.fail)


@pytest.mark.parametrize("write", [files.pos, files.nmea, files.table])
def test_too_many_fixes_are_refused(tmp_path, monkeypatch, write):
    monkeypatch.setattr(trajectory, "MOST_POSES", 100)
    with pytest.raises(LimitError, match="over 100 poses"):
        read_trajectory(write(tmp_path / "run", RECEIVER), pytest.fail)


def test_gps_time_across_a_leap_second():
    new_year = 1_483_228_800  # of 2017
    gps = np.array([new_year - 5 + 17, new_year + 5 + 18]) * SECOND
    assert (dates.utc_from_gps(gps) // SECOND - new_year).tolist() == [-5, 5]


@pytest.mark.parametrize(
    ("estimate", "truth"),
    [
        (files.pos, files.nmea),
        (files.pos, lambda path, run: files.bag(path, files.fix_records(run, "/fix"))),
        (lambda path, run: files.nmea(path, run, ("GGA", "GST")), files.pos),
        (lambda path, run: files.bag(path, files.fix_records(run, "/fix")), files.table),
    ],
)
def test_any_two_sources_of_fixes_are_compared(report, tmp_path, estimate, truth):
    paths = estimate(tmp_path / "receiver", RECEIVER), truth(tmp_path / "reference", TRUTH)
    summary = report(paths[0], "--truth", paths[1]).summary
    assert (summary["verdict"], summary["matched"], summary["warnings"]) == ("consistent", 200, [])
    assert summary["nees_per_dof"] == pytest.approx(1, abs=0.1)
    assert summary["offsets"] is None


@pytest.mark.parametrize("form", ["pos", "nmea", "bag"])
def test_each_type_of_fix_has_its_finding(report, tmp_path, form):
    receiver, path = files.drive(fixed_error=3)[0], tmp_path / "receiver"
    if form == "bag":
        files.bag(path, files.fix_records(receiver, "/fix"))
    else:
        getattr(files, form)(path, receiver)
    done = report(path, "--truth", files.pos(tmp_path / "truth.pos", TRUTH))
    roomy, tight = done.summary["fix_types"]
    names = ("single", "GBAS") if form == "bag" else ("float", "fixed")
    assert (roomy["fix_type"], roomy["poses"], roomy["verdict"]) == (names[0], 140, "consistent")
    assert (tight["fix_type"], tight["poses"], tight["verdict"]) == (names[1], 60, "overconfident")
    assert [roomy["factor"], tight["factor"]] == pytest.approx([1, 3], rel=0.1)
    assert f"Fix type {names[1]}: 60 poses" in done.stdout


def test_a_type_of_fix_cannot_hide_behind_another(report, tmp_path):
    receiver = files.drive(fixed_error=1.7)[0]
    roomy = np.where(receiver.is_float, 2.0, 1.0)[:, None, None] * receiver.covariances
    path = files.pos(tmp_path / "run.pos", replace(receiver, covariances=roomy))
    summary = report(path, "--truth", files.pos(tmp_path / "truth.pos", TRUTH)).summary
    assert summary["verdict"] != "overconfident"
    assert summary["warnings"][0].startswith("the fixes of type fixed are overconfident")


def test_fixes_without_sigmas_get_errors_and_no_verdict(report, tmp_path):
    receiver = files.nmea(tmp_path / "run.nmea", RECEIVER, ("GGA", "RMC"))
    summary = report(receiver, "--truth", files.pos(tmp_path / "truth.pos", TRUTH)).summary
    assert (summary["verdict"], summary["factor"]) == ("unknown", None)
    assert summary["position_rmse"] == pytest.approx(0.52, rel=0.1)


def test_a_receivers_bias_is_not_fitted_away(report, tmp_path):
    biased = replace(RECEIVER, enu=RECEIVER.enu + np.array([2, 0, 0]))
    both = files.fix_records(biased, "/fix"), files.fix_records(TRUTH, "/ground_truth")
    summary = report(files.bag(tmp_path / "run", *both)).summary
    assert summary["verdict"] == "overconfident"
    assert summary["position_median"] == pytest.approx(2, abs=0.1)


def test_a_receiver_against_poses_in_a_frame_of_their_own(report, tmp_path):
    true = Track(TRUTH.stamps, SE3.from_positions(TRUTH.enu)).seen_from(SE3.from_numbers([5, 3, 1]))
    bag = files.bag(tmp_path / "run", files.fix_records(RECEIVER, "/fix"), records(true, "/gt"))
    summary = report(bag).summary
    assert (summary["verdict"], summary["offsets"]["fitted"]) == ("consistent", ["frame"])
    assert summary["drift"] == []  # With no heading, steps in two frames cannot be compared.


def test_fixes_of_unknown_status_are_set_aside(report, tmp_path):
    wrong = replace(TRUTH, enu=TRUTH.enu + 50 * (np.arange(200) >= 190)[:, None])
    true = files.fix_records(wrong, "/ground_truth", [0] * 190 + [-2] * 10)
    summary = report(files.bag(tmp_path / "run", files.fix_records(RECEIVER, "/fix"), true)).summary
    assert (summary["verdict"], summary["matched"]) == ("consistent", 190)
    assert "(10 in all)" in summary["warnings"][0]


def test_gps_time_that_is_not_called_so_is_found_out(report, tmp_path):
    truth = files.table(tmp_path / "truth.csv", TRUTH, "time,lat,lon,alt", late=files.LEAP)
    summary = report(files.pos(tmp_path / "run.pos", RECEIVER), "--truth", truth).summary
    assert (summary["verdict"], summary["parameters"]) == ("consistent", {"truth_time_offset": -18})
    assert "truth seems to be on GPS time" in summary["warnings"][0]


def test_heights_above_different_surfaces_are_not_compared(report, tmp_path):
    truth = files.nmea(tmp_path / "truth.nmea", TRUTH, geoid="")
    summary = report(files.pos(tmp_path / "run.pos", RECEIVER), "--truth", truth).summary
    assert [axis["axis"] for axis in summary["axes"]] == ["x", "y"]
    assert "heights are not judged" in summary["warnings"][0]


def loop_in(place):
    """An honest filter of 3 cm on a loop of 2 km. `place` takes fixes to its map."""
    angles = np.linspace(0, 2 * np.pi, 400)
    enu = 318 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    true = files.Drive(np.arange(400) / 2, enu, np.zeros((400, 3, 3)), angles < 0)
    places = place(true.fixes)
    yaws = np.arctan2(*np.gradient(places, axis=0).T[::-1])
    places = places + np.random.default_rng(0).normal(0, 0.03, places.shape)
    covariance = np.diag([0.03, 0.03, 0, 0, 0, 0.01]) ** 2

    def estimates():
        for stamp, xy, yaw in zip(true.stamps.tolist(), places, yaws, strict=True):
            pose = {"pose": messages.pose_fields(planar(*xy, yaw)), "covariance": covariance}
            header = messages.header_fields(stamp, "map")
            yield "/filtered", messages.ODOMETRY, stamp, {"header": header, "pose": pose}

    return estimates(), files.fix_records(true, "/ground_truth")


def in_utm(fixes, zone=19):
    return np.column_stack(utm.from_latlon(fixes[:, 0], fixes[:, 1], zone)[:2])


@pytest.mark.parametrize(
    ("place", "parameters", "word"),
    [
        (in_utm, {"truth_projection": "utm", "truth_utm_zone": 19}, "UTM's eastings"),
        (lambda f: in_utm(f, 18), {"truth_projection": "utm", "truth_utm_zone": 18}, "zone 18"),
        (lambda f: in_utm(f) % 100_000, {"truth_projection": "local_utm"}, "UTM's grid"),
        (lambda f: np.column_stack(pymap3d.geodetic2enu(*f.T, *files.ORIGIN)[:2]), {}, "tangent"),
    ],
)
def test_the_maps_projection_is_found_and_named(report, tmp_path, place, parameters, word):
    summary = report(files.bag(tmp_path / "run", *loop_in(place))).summary
    assert (summary["verdict"], summary["advice"]) == ("consistent", [])
    assert summary["parameters"] == parameters
    assert any(word in note and "truth_projection" in note for note in summary["notes"])
    assert ("were fitted" in summary["reason"]) == ("truth_utm_zone" not in parameters)


def test_a_projection_that_is_set_is_kept(report, tmp_path):
    bag = files.bag(tmp_path / "run", *loop_in(in_utm))
    assert report(bag, "-p", "truth_projection:=enu").summary["verdict"] == "overconfident"


def test_a_public_rtk_drive(report, shared_data):
    rover, reference = (shared_data(f"gnss/{n}.pos") for n in ("rover_1Hz_rtk", "reference_1Hz"))
    summary = report(rover, "--truth", reference, *EXACT).summary
    assert (summary["matched"], summary["nees_per_dof"]) == (531, pytest.approx(2318, rel=0.02))


def test_a_phones_log_opens(report, shared_data):
    summary = report(shared_data("gnss/pixel6.nmea")).summary
    assert (summary["estimates"], summary["warnings"], summary["advice"]) == (48, [], [])
