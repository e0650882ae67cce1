"""How the marginal likelihood of a window's measurements changes with its noise settings.

Let J be the whitened Jacobian, S the conditioned covariance, P = I - J S J', and r the whitened
residuals at the optimum. A setting changes the inverse covariance of the whitened noise at a rate
V. Then -2 log p has the slope r'V r - trace(P V), and about the curvature (V r)' P (V r): the
"average information" of restricted maximum likelihood.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from constrained_cov_ros.arrays import Bools, Floats
from constrained_cov_ros.calibration.fit import Fit, LinearProblem
from constrained_cov_ros.estimators.smoother.factor import Term, stacked
from constrained_cov_ros.estimators.smoother.factors.gauss_markov import GaussMarkov
from constrained_cov_ros.estimators.smoother.window import Model, Window
from constrained_cov_ros.sparse import Conditioner
from constrained_cov_ros.sparse.gauss_newton import sparse_rows

# The trace is the mean over this many simulated residuals. That adds 1/16 to the fit's variance.
_PROBES = 16


@dataclass(frozen=True)
class _Whitening:
    """What the noise settings decide."""

    log_sigmas: Floats  # of every row
    in_chain: Bools  # the rows of Gauss-Markov chains
    chains: sp.csc_matrix  # those rows, by their own states: square and triangular

    @classmethod
    def of(cls, window: Window) -> "_Whitening":
        factors = window.factors()
        state = window.state
        sigmas, in_chain = [], []
        terms: list[Term] = [(np.zeros((0, 1), np.int64), np.zeros((0, 1)))]  # if there is no chain
        for factor in factors:
            if (rows := factor.rows(state)).sigmas is not None:
                sigmas.append(np.broadcast_to(rows.sigmas, rows.misfits.shape))
                in_chain.append(np.full(len(rows.misfits), isinstance(factor, GaussMarkov)))
                if isinstance(factor, GaussMarkov):
                    terms.append(rows.whitened()[1])
        chains = sparse_rows(terms, len(state.vector))
        chains = chains[:, np.unique(chains.indices)].tocsc()
        return cls(np.log(np.concatenate(sigmas)), np.concatenate(in_chain), chains)


def slopes_and_curvature(
    window: Window, nudged: Sequence[Model], nudge: float, conditioner: Conditioner
) -> tuple[Floats, Floats]:
    """Return the slopes and the curvature of -2 log p, by some settings.

    Each of `nudged` is the model with one setting raised by `nudge`. No pose may have left the
    window, and every residual must be Gaussian.
    """
    factors = window.factors()
    linear = stacked(window.rows(factors, window.state), len(window.state.vector))
    count = len(linear.residual)
    problem = LinearProblem(
        linear.jacobian,
        linear.residual,
        np.ones(count, np.int64),
        linear.constraint_jacobian,
        window.block_sizes,
        linear.constraint,
    )
    fit = Fit(problem, np.ones(count), np.zeros(count, bool), conditioner)
    draws = np.random.default_rng(0).choice([-1.0, 1.0], (count, _PROBES))
    residuals = np.column_stack([fit.errors, fit.projected(draws.T).T])
    slopes, changes = [], []
    for rate in _rates(window, nudged, nudge):
        changed = rate(residuals)
        squares = np.sum(residuals * changed, axis=0)
        slopes.append(squares[0] - squares[1:].mean())
        changes.append(changed[:, 0])
    visible = fit.projected(np.array(changes))
    return np.array(slopes), visible @ visible.T


def deviance(window: Window) -> float:
    """Return -2 log p of the window's measurements, up to a constant. It has no hard constraint."""
    rows = window.rows(window.factors(), window.state)
    linear = stacked(rows, len(window.state.vector))
    # In time order the matrix is banded, but for the parameters, which come last.
    poses = np.append(np.arange(window.poses.size) // 3, window.extras.last_poses)
    order = np.argsort(poses, kind="stable")
    information, gradient = linear.information[order][:, order], linear.gradient[order]
    factor = splu(information.tocsc(), "NATURAL", 0, options={"SymmetricMode": True})
    sigmas = (np.broadcast_to(r.sigmas, r.misfits.shape) for r in rows if r.sigmas is not None)
    volume = np.log(np.abs(factor.U.diagonal())).sum() + 2 * sum(np.log(s).sum() for s in sigmas)
    return float(linear.cost - gradient @ factor.solve(gradient) + volume)


def _rates(window: Window, nudged: Sequence[Model], nudge: float) -> list[Callable[..., Floats]]:
    """Return V for each setting, as a function of the vectors that it multiplies."""
    model, here = window.model, _Whitening.of(window)
    chains = splu(here.chains)

    def rate_towards(there: _Whitening) -> Callable[[Floats], Floats]:
        scales = -2 * (there.log_sigmas - here.log_sigmas) / nudge
        change = (there.chains - here.chains) / nudge

        def times(vectors: Floats) -> Floats:
            product, own = scales[:, None] * vectors, vectors[here.in_chain]
            if change.count_nonzero():
                product[here.in_chain] = change @ chains.solve(own) + chains.solve(
                    change.T @ own, "T"
                )
            return product

        return times

    rates = []
    for other in nudged:
        window.model = other
        rates.append(rate_towards(_Whitening.of(window)))
    window.model = model
    return rates
