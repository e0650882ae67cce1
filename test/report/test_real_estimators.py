"""The real robot_localization and AMCL, against figures that were worked out without us."""

import pytest

pytestmark = pytest.mark.usefixtures("no_figures")

EULER = ("-p", "rotation_covariance:=euler")
AMCL = ("--estimate", "/amcl_pose")
NOT_CONVICTED = ("consistent", "unknown")
OF_TRUTH = {"time", "frame", "marker", "truth_axes"}


def judged(report, shared_data, name, *options):
    return report(shared_data(f"real_estimators/{name}"), "--truth", "/mocap/pose", *options)


@pytest.mark.parametrize(
    ("name", "options", "verdicts", "nees_per_dof"),
    [
        ("ekf_odom_default", EULER, "underconfident", 0.0004),
        ("ekf_odom_default_2", EULER, "underconfident", 0.0017),
        ("ekf_odom_default_4", EULER, "underconfident", 0.0018),
        ("ekf_odom_default_noisy_truth", EULER, "underconfident", 0.0004),
        ("ekf_odom_default_long", EULER, "underconfident", None),
        ("ekf_odom_tuned", EULER, "consistent", 0.995),
        ("ekf_odom_tuned_2", EULER, NOT_CONVICTED, 3.75),
        ("ekf_odom_bad", EULER, "overconfident", 82),
        ("ekf_3d", EULER, "consistent", 0.894),
        ("ukf_3d", EULER, "consistent", 0.479),
        ("amcl_default_noisy_truth", AMCL, "underconfident", 0.021),
        ("amcl_tight", AMCL, NOT_CONVICTED, 1.6),
        ("nav2_ekf_and_amcl", AMCL, "underconfident", 0.027),
        ("nav2_ekf_and_amcl", ("-p", "truth_frame_offset:=[0,3,0]"), "underconfident", 0.0012),
    ],
)
def test_the_verdict_and_the_advice(report, shared_data, name, options, verdicts, nees_per_dof):
    summary = judged(report, shared_data, name, *options).summary
    assert summary["verdict"] in verdicts
    assert nees_per_dof is None or summary["nees_per_dof"] == pytest.approx(nees_per_dof, rel=0.05)
    assert (summary["rejected"], summary["coverage"] > 0.98) == (0, True)
    causes = {item["cause"] for item in summary["advice"]}
    assert causes <= {"scale", "process_noise", "evidence"}
    assert bool(causes - {"evidence"}) == summary["verdict"].endswith("confident")


@pytest.mark.parametrize(
    ("name", "verdicts", "factor"),
    [
        ("sensors_tuned", "consistent", 1.12),
        ("sensors_default", "consistent", 0.75),
        ("sensors_bad", "overconfident", 9.6),
        ("sensors_understated", "overconfident", 2.56),
        ("sensors_drifting_fix", "overconfident", 6.75),
        ("woods_tuned", NOT_CONVICTED, 0.96),
        ("woods_default", "underconfident", 0.38),
        ("woods_bad", "overconfident", 6.7),
        ("berlin_default", "overconfident", 10.4),
        ("berlin_tuned", "overconfident", 22.5),
    ],
)
def test_a_filter_with_a_fix(report, shared_data, name, verdicts, factor):
    summary = judged(report, shared_data, name, *EULER).summary
    assert summary["verdict"] in verdicts
    x, y = (axis["factor"] for axis in summary["axes"][:2])
    assert ((x**2 + y**2) / 2) ** 0.5 == pytest.approx(factor, rel=0.15)
    assert not OF_TRUTH & {item["cause"] for item in summary["advice"]}
    assert not any("independent" in warning for warning in summary["warnings"])


def test_axes_whose_sigmas_are_far_too_large_are_each_underconfident(report, shared_data):
    done = judged(report, shared_data, "ekf_odom_default")
    assert [axis["verdict"] for axis in done.summary["axes"]] == ["underconfident"] * 3
    assert done.stdout.startswith("Underconfident: errors are 0.02 times the reported sigma (")
    assert "d_maha" not in done.stdout
    assert "off-manifold" not in done.stdout


def test_truth_is_not_brought_through_a_localisers_link(report, shared_data):
    summary = judged(report, shared_data, "nav2_ekf_and_amcl").summary
    assert (summary["matched"], summary["position_rmse"]) == (0, None)
    assert summary["advice"][0]["value"] == pytest.approx([0, 3, 0], abs=0.05)
    placed = judged(report, shared_data, "nav2_ekf_and_amcl", "-p", "truth_frame_offset:=[0,3,0]")
    assert placed.summary["position_rmse"] == pytest.approx(0.26, abs=0.01)


@pytest.mark.parametrize(
    ("name", "true", "is_sized"),
    [
        ("sensors_tuned", 1.12, True),
        ("sensors_default", 0.75, True),
        ("sensors_bad", 9.6, True),
        ("sensors_understated", 2.56, True),
        ("sensors_drifting_fix", 6.75, True),
        ("woods_bad", 6.7, True),
        # The laser's fix has a lasting error of its own, which no sensor can show.
        ("woods_tuned", 0.96, False),
        ("woods_default", 0.38, False),
        ("berlin_default", 10.4, False),
        ("berlin_tuned", 22.5, False),
    ],
)
def test_a_filter_by_its_sensors_alone(report, shared_data, name, true, is_sized):
    summary = report(shared_data(f"real_estimators/{name}"), "--truth", "none").summary
    assert summary["agreement"] == ("disagrees" if true > 2.5 else "agrees")
    assert (summary["verdict"] == "overconfident") == (true > 2.5)
    assert summary["verdict"] != "consistent"
    assert not is_sized or 1 / 1.5 < summary["hindsight"]["factor"] / true < 1.5
    if name.startswith("sensors"):
        found = {(row["topic"], row["axis"]): row["sigma"] for row in summary["sensors"]}
        fix = 0.1 if "drifting" in name else 0.3
        learnt = [found["/odom", "vx"], found["/imu", "wz"], found["/fix", "x"]]
        assert learnt == pytest.approx([0.05, 0.02, fix], rel=0.2)


@pytest.mark.parametrize("name", ["sensors_tuned", "sensors_drifting_fix", "woods_tuned"])
def test_the_fix_that_a_filter_fuses_is_no_truth(report, shared_data, name):
    done = report(shared_data(f"real_estimators/{name}"), "--truth", "/fix")
    assert done.summary["verdict"] != "consistent"
    assert "not independent" in done.stderr


def test_amcl_agrees_with_the_odom_link_of_tf(report, shared_data):
    bag = shared_data("real_estimators/nav2_ekf_and_amcl")
    assert report(bag, *AMCL, "--truth", "none").summary["agreement"] == "agrees"
    assert report(bag, "--truth", "none").summary["agreement"] == "unknown"
