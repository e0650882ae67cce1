"""Peak memory of `constrained-cov report` on a recording, and on one ten times longer."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from constrained_cov_ros.applications.range_slam.recording_writer import write_recording
from constrained_cov_ros.applications.range_slam.simulation import simulate
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.writer import new_bag

# The command reads its own peak: the kernel's count for a child starts at its parent's.
_MEASURED = """
import sys, time
from constrained_cov_ros.cli.main import main
if status := main(sys.argv[1:]):
    sys.exit(status)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0], time.process_time())
"""


def write_sensors(path: Path, seconds: float) -> None:
    write_recording(simulate(duration=seconds), path)


def write_poses(path: Path, seconds: float) -> None:
    rng, covariance = np.random.default_rng(0), np.diag([1, 1, 0, 0, 0, 1]) * 0.01
    with new_bag(path) as bag:
        for truth in simulate(duration=seconds).truth:
            header = messages.header_fields(truth.stamp, "map")
            pose = messages.pose_fields(truth.pose)
            bag.write("/ground_truth", messages.POSE, truth.stamp, {"header": header, "pose": pose})
            pose = messages.pose_fields(truth.pose + np.pad(rng.normal(0, 0.1, 2), (0, 5)))
            fields = {"header": header, "pose": {"pose": pose, "covariance": covariance}}
            bag.write("/filtered", messages.ODOMETRY, truth.stamp, fields)


def measure(bag: Path) -> tuple[int, float, float]:
    """Poses compared, peak megabytes and CPU seconds."""
    out = bag.with_name(f"{bag.name}-report")
    command = [sys.executable, "-c", _MEASURED, "report", str(bag), "--out", str(out)]
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    kilobytes, seconds = map(float, printed.split()[-2:])
    return json.loads((out / "summary.json").read_text())["matched"], kilobytes / 1024, seconds


def main() -> None:
    writers = {"sensors": write_sensors, "poses": write_poses}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120, help="of the shorter recording")
    parser.add_argument("--only", choices=writers)
    arguments = parser.parse_args()
    print("| Bag | Length (s) | Poses | Peak memory (MB) | Ratio | CPU (s) |\n" + "|---" * 6 + "|")
    for name in [arguments.only] if arguments.only else writers:
        peaks = []
        for seconds in (arguments.seconds, 10 * arguments.seconds):
            with tempfile.TemporaryDirectory() as scratch:
                writers[name](bag := Path(scratch) / name, seconds)
                poses, peak, cpu = measure(bag)
            peaks.append(peak)
            ratio = peak / peaks[0]
            print(f"| {name} | {seconds:g} | {poses} | {peak:.0f} | {ratio:.2f} | {cpu:.0f} |")


if __name__ == "__main__":
    main()
