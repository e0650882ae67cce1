"""--learn-noise and --robust: their options, arrays and words."""

import argparse
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Ints
from constrained_cov_ros.errors import listing
from constrained_cov_ros.estimators.pose_graph import PoseGraph
from constrained_cov_ros.estimators.pose_graph.noise import GraphNoise, learn_graph_noise


class Learnt:
    """What those options ask for. Without them it is the graph as it was, and says nothing."""

    @staticmethod
    def add_arguments(parser: argparse.ArgumentParser) -> None:
        parser.add_argument(
            "--learn-noise",
            action="store_true",
            help="scale the sigmas of odometry and loop closures, axis by axis, to the residuals",
        )
        parser.add_argument(
            "--robust", action="store_true", help="leave out the edges that the others contradict"
        )

    def __init__(self, graph: PoseGraph, arguments: argparse.Namespace) -> None:
        self._learn, self._robust = arguments.learn_noise, arguments.robust
        self._noise: GraphNoise | None = None
        if self._learn or self._robust:
            self._noise = learn_graph_noise(
                graph, learn=self._learn, robust=self._robust, planar=arguments.planar
            )
        self.graph = self._noise.graph if self._noise else graph
        self.suspect_edges = self._noise.suspect_edges if self._noise else np.empty((0, 2), int)

    @property
    def arrays(self) -> dict[str, Any]:
        if self._noise is None:
            return {}
        estimate = self._noise.estimate
        noise = {
            "noise_groups": np.array(estimate.names),
            "noise_scales": estimate.scales,
            "noise_intervals": estimate.intervals,
            "noise_judged": estimate.judged,
        }
        return {"suspect_edges": self.suspect_edges, **(noise if self._learn else {})}

    @property
    def lines(self) -> list[str]:
        found = [str(self._noise.estimate)] if self._noise and self._learn else []
        if self._robust and len(self.suspect_edges):
            found.append(f"left out, as the others contradict them: {self._suspects}")
        elif self._robust:
            found.append("no edge is contradicted by the others")
        if self._robust and not self._learn:
            found.append("edges that fit their stated sigmas stay; --learn-noise is stricter")
        return found

    @property
    def warnings(self) -> list[str]:
        found = []
        if len(self.suspect_edges) and not self._robust:
            found.append(
                f"the other edges contradict {self._suspects}, which bend the result and inflate "
                "the learnt noise; --robust leaves such edges out"
            )
        if self._noise:
            found += [rival.describe(self._named) for rival in self._noise.estimate.rivals]
        if self._noise and not self._noise.estimate.converged:
            found.append("the noise and the suspect edges did not settle; these are the last found")
        return found

    @property
    def _suspects(self) -> str:
        assert self._noise
        return self._named(self._noise.estimate.suspects)

    def _named(self, edges: Ints) -> str:
        assert self._noise
        return listing("edge", [f"{origin}-{target}" for origin, target in self._noise.ends[edges]])
