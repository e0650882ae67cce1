"""Whether range SLAM's cost per step grows over a run: python -m benchmarks.range_slam_cost SOURCE

Estimators in the first, second and last tenth of the run (counted from when the window is full)
take turns, so that all meet the same load on the machine.
"""

import argparse
import time
from pathlib import Path

from constrained_cov_ros.applications.range_slam.recordings.datasets.catalogue import read_dataset
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.smoother import SlidingWindowSlam
from constrained_cov_ros.applications.range_slam.steps import steps_of


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path, help="a data set that `import` reads")
    recording = read_dataset(parser.parse_args().source)
    settings = SlamSettings(**recording.calibration)
    steps = steps_of(recording, settings)
    tenth = (len(steps) - settings.window_size) // 10
    full = settings.window_size
    starts = {"first": full, "second": full + tenth, "last": len(steps) - tenth}
    estimators = {name: SlidingWindowSlam(settings) for name in starts}
    for name, start in starts.items():
        for step in steps[:start]:
            estimators[name].add(step)
    seconds = dict.fromkeys(starts, 0.0)
    for k in range(tenth):
        for name, start in starts.items():
            began = time.process_time()
            estimators[name].add(steps[start + k])
            seconds[name] += time.process_time() - began
    for name, total in seconds.items():
        print(f"{name} tenth: {1000 * total / tenth:.2f} ms of CPU per step")


if __name__ == "__main__":
    main()
