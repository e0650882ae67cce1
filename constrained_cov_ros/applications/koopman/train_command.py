"""constrained-cov train"""

import argparse
import math
from pathlib import Path

import numpy as np

from constrained_cov_ros.applications.koopman.lifting import POSE_CORE
from constrained_cov_ros.applications.koopman.model_file import read_model, write_model
from constrained_cov_ros.applications.koopman.run import Run
from constrained_cov_ros.applications.koopman.training import train
from constrained_cov_ros.applications.range_slam.recordings.bag_recording import read_recording
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.simulation import simulate
from constrained_cov_ros.cli import options
from constrained_cov_ros.errors import ConstrainedCovError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="?",
        type=Path,
        metavar="SOURCE",
        help="a bag or data set with true poses and landmarks; default: simulated",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the model (.npz)")
    parser.add_argument(
        "--step-period",
        type=options.non_negative,
        default=SlamSettings.step_period,
        metavar="S",
        help="time between poses (default %(default)s)",
    )
    options.add_start(parser)
    options.add_duration(parser, "train on only this long")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it is a model")


def run(arguments: argparse.Namespace) -> None:
    settings = SlamSettings(step_period=arguments.step_period)
    if arguments.out.exists():
        if not arguments.overwrite:
            raise ConstrainedCovError(f"{arguments.out} exists; --overwrite replaces a model")
        read_model(arguments.out)
    # Another seed than replay's, so that the model is not tried on its own training data.
    recording = read_recording(arguments.source) if arguments.source else simulate(1, 600)
    whole = Run.of(recording, settings)
    elapsed = whole.seconds - arguments.start
    chosen = (elapsed >= 0) & (elapsed <= (arguments.duration or math.inf))
    training = whole.with_truth_only(chosen, list(whole.landmarks))
    model = train(training)
    write_model(model, arguments.out)

    print(
        f"{recording.description}: learned from {training.has_truth.sum()} poses, "
        f"each lifted to {model.lifting.size(POSE_CORE)} entries.\n"
        f"Noise of a {model.step_period:g} s step: {_sigmas(model.process_covariance)}. "
        f"Jitter of a pose: {_sigmas(model.jitter_covariance)}.\n"
        f"Of a range: {1000 * model.range_variance**0.5:.0f} mm, "
        f"with {model.range_correlation:.1f} in a row counting as one.\n"
        f"Model: {arguments.out}"
    )


def _sigmas(covariance: np.ndarray) -> str:
    ahead, sideways, turn = 1000 * np.sqrt(np.diag(covariance))
    return f"{ahead:.1f} mm ahead, {sideways:.1f} mm sideways, {turn:.1f} mrad"
