"""The chance of each area's count given the other areas' effects, with its own integrated out.

Given its own effect, an area's count is fitted so closely that leaving it out moves the posterior
far, and WAIC and importance sampling both fail. Given only its neighbours' effects, they work.
"""

import math

import numpy as np
from scipy.special import roots_hermitenorm

from graphseg._compile import inlined, sampler_kernel
from graphseg.estimators.car.chain import Draws
from graphseg.estimators.car.gaussian import Sites
from graphseg.estimators.car.model import CarModel
from graphseg.estimators.car.single_site import Area, conditional_mode, log_target

_NODES, _WEIGHTS = roots_hermitenorm(9)
_LOG_WEIGHTS = np.log(_WEIGHTS / math.sqrt(2 * math.pi)) + _NODES**2 / 2


@inlined
def _log_integral(area: Area, mean: float) -> float:
    """Integrate the likelihood over a normal logit, by adaptive Gauss-Hermite quadrature."""
    mode, variance, middle = conditional_mode(area, mean)
    peak, spread, total = log_target(area, mean, mode), math.sqrt(variance), 0.0
    for k in range(len(_NODES)):
        height = log_target(area, mean, middle + spread * _NODES[k])
        total += math.exp(_LOG_WEIGHTS[k] + height - peak)
    return peak + math.log(total * spread * math.sqrt(area.precision))


@inlined
def _log_mixture(area: Area, offsets: np.ndarray) -> float:
    """Average `_log_integral` over the clusters, which are equally likely."""
    total = _log_integral(area, area.mean + offsets[0])
    for k in range(1, len(offsets)):
        term = _log_integral(area, area.mean + offsets[k])
        total = max(total, term) + math.log(1 + math.exp(-abs(total - term)))
    return total - math.log(len(offsets))


@sampler_kernel
def held_out_densities(
    model: CarModel, sites: Sites, draws: Draws, constants: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with each draw's log p(yᵢ | the parameters, and every effect but area i's).

    `constants` are the likelihoods' terms that hold no rate. They and `out` are in the map's order.
    """
    order = model.plan.order
    for row in range(len(out)):
        offsets = draws.coefficients[row, len(model.design) :]
        for i in range(len(order)):
            data = model.poisson, model.counts[i], model.sizes[i], sites.slope[i], sites.weight[i]
            mean, precision = draws.conditional[row, 0, i], draws.conditional[row, 1, i]
            area = Area(*data, mean, precision, mean, np.int64(0))
            density = _log_mixture(area, offsets) if area.size > 0 else 0.0
            out[row, order[i]] = density + constants[order[i]]
