"""The cheapest points k_u and mesh widths h_u that keep the terms' errors within ε/2.

All arguments and results are logarithms, one for each group of `counts` equal terms. A term's
cubature error is at most A_u·k_u^−λ, and one value of it costs £_u. The optima come from
Lagrange multipliers. The closed forms that the paper prints for k_u and h_u differ, and are not
optimal.
"""

import math

import numpy as np
from scipy.special import logsumexp

from mdfem.methods.planned.theory.rates import Rates
from mdfem.types import Floats, Ints


def allocate_points(
    log_amplitudes: Floats, log_costs: Floats, counts: Floats, rates: Rates, epsilon: float
) -> Floats:
    """Minimise Σ k_u·£_u subject to ‖A_u·k_u^−λ‖_q = ε/2. Returns log k_u.

    The q-th power of a term's error is in proportion to w_u = (A_u·£_u^λ)^(q/(qλ + 1)).
    """
    rate, q = rates.rate, rates.q
    log_errors = np.full(len(counts), math.log(epsilon) - math.log(2))
    if q < math.inf:
        log_w = q * (log_amplitudes + rate * log_costs) / (q * rate + 1)
        log_errors += _log_shares(log_w, counts) / q
    return (log_amplitudes - log_errors) / rate


def allocate_points_and_widths(
    log_amplitudes: Floats,
    log_costs: Floats,
    counts: Floats,
    sizes: Ints,
    rates: Rates,
    epsilon: float,
) -> tuple[Floats, Floats]:
    """Minimise Σ k_u·h_u^(−d′)·£_u subject to Σ (A_u·k_u^−λ + B_u·h_u^τ) = ε/2, B_u = 2^|u|.

    Returns log k_u and log h_u. Each term gets a share e_u of ε/2 in proportion to

        w_u = (A_u^τ·B_u^(λd′)·£_u^(λτ))^(1/(τ + λ(τ + d′))),

    and splits it τ : λd′ between cubature and mesh. The empty set gives all of it to its mesh.
    """
    rate, tau, mesh = rates.rate, rates.tau, rates.rate * rates.d_prime
    log_b = sizes * math.log(2)
    log_w = (tau * (log_amplitudes + rate * log_costs) + mesh * log_b) / (tau + rate * tau + mesh)
    log_errors = math.log(epsilon) - math.log(2) + _log_shares(log_w, counts)
    log_points = (log_amplitudes - log_errors - math.log(tau / (tau + mesh))) / rate
    log_widths = (log_errors - log_b + (sizes > 0) * math.log(mesh / (tau + mesh))) / tau
    return np.where(sizes > 0, log_points, 0.0), log_widths


def _log_shares(log_w: Floats, counts: Floats) -> Floats:
    return log_w - logsumexp(log_w + np.log(counts))
