"""How often a calibrated bound holds on other runs. The figures are in docs/robot.md."""

import argparse
import contextlib
import io
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks.simulated_runs import PLANAR, SIGMAS, Recording, correlated
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.cli.main import main as command
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.posterior.error_bounds import bounded_errors

FIRST_SEED = 1000  # the method was chosen on other seeds
HELD = 0.985  # the share of other runs' poses that the 99 % bound should hold
_OTHER_POSES = 100_000
# Each gives errors in stated sigmas, of an estimator that is twice too sure.
ERRORS: dict[str, Callable[[Any, int], Floats]] = {
    "Gaussian": lambda rng, count: 2 * correlated(rng, count),
    "Student's t (3.5)": lambda rng, count: 2 * rng.standard_t(3.5, (count, 3)),
    "Correlated, AR(0.9)": lambda rng, count: 2 * correlated(rng, count, 0.9),
}


def calibrated(errors: Floats, folder: Path, *options: str) -> MonitorSettings | None:
    """Run `calibrate` on a run with these errors. Returns None if it refuses."""
    run = Recording.of(errors, truth_rate=10)
    for name, poses in (("estimate", run.estimates), ("truth", run.truth)):
        columns = [poses.stamps / 1e9, SE3(poses.xyz_xyzw).as_planar().xy_yaw]
        header = "time,x,y,yaw"
        if name == "estimate":
            columns.append(np.tile(SIGMAS, (len(poses), 1)))
            header += ",sigma_x,sigma_y,sigma_yaw"
        table = np.column_stack(columns)
        np.savetxt(folder / f"{name}.csv", table, "%.6f", ",", header=header, comments="")
    out, files = folder / "robot.yaml", [folder / "estimate.csv", "--truth", folder / "truth.csv"]
    if command(list(map(str, ["calibrate", *files, "--out", out, *options]))):
        return None
    (node,) = yaml.safe_load(out.read_text()).values()
    return MonitorSettings(**node["ros__parameters"])


def scored(settings: MonitorSettings, errors: Floats) -> tuple[float, float]:
    """Return the share of these errors within the bound, and its size over the least needed."""
    run = Recording.of(errors[:2])
    run.played(**vars(settings))
    bound = settings.error_bound.of(run.assessments[-1].samples.world)[-1, 0]  # the same for all
    on_axes = np.zeros((len(errors), 6))
    on_axes[:, PLANAR] = errors * SIGMAS
    sizes = bounded_errors(on_axes)[:, 0]
    return float(np.mean(sizes <= bound)), float(bound / np.quantile(sizes, HELD))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.bounds", description=__doc__)
    parser.add_argument("--trials", type=int, default=50, help="calibrations for each row")
    parser.add_argument("--poses", type=int, nargs="+", default=[1200], help="of each run")
    arguments = parser.parse_args()
    print(
        "| Errors | Poses | Held, mean | Least | Size, median | Too small | Too large | Refused |"
    )
    for name, draw in ERRORS.items():
        others = draw(np.random.default_rng(FIRST_SEED - 1), _OTHER_POSES)
        for count in arguments.poses:
            results = []
            for seed in range(FIRST_SEED, FIRST_SEED + arguments.trials):
                with (
                    tempfile.TemporaryDirectory() as folder,
                    contextlib.redirect_stdout(io.StringIO()),
                    contextlib.redirect_stderr(io.StringIO()),
                ):
                    settings = calibrated(draw(np.random.default_rng(seed), count), Path(folder))
                results += [scored(settings, others)] if settings else []
            held, sizes = np.transpose(results)
            print(
                f"| {name} | {count} | {100 * held.mean():.2f} % | {100 * held.min():.2f} % "
                f"| {np.median(sizes):.2f} | {np.sum(held < HELD)} | {np.sum(sizes > 1.5)} "
                f"| {arguments.trials - len(results)} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
