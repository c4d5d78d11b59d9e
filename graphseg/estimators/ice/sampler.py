"""Both groups' chains side by side, so that the stopping rule sees ICE itself."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from graphseg.estimators.car.sampler import CarSampler
from graphseg.estimators.ice.likelihood import GROUPS
from graphseg.estimators.ice.region import MEASURES, Region
from graphseg.estimators.mcmc import State


def _field_name(name: str, group: str) -> str:
    return f"{'p' if name == 'rate' else name}_{group}"


class IceSampler:
    """Samples each binomial of the likelihood apart. A parameter gains a first axis, the group."""

    def __init__(self, parts: dict[str, CarSampler], region: Region, joint: bool) -> None:
        self.parts, self.region, self.joint = parts, region, joint
        part = self.parts[GROUPS[0]]
        self.sweep_seconds = len(self.parts) * part.sweep_seconds
        self.coords = part.coords | {"group": list(GROUPS)}
        self.variables = dict.fromkeys(MEASURES, part.variables["intercept"])
        self.variables["ice"] = part.variables["rate"]
        for name, variable in part.variables.items():
            if variable.field:
                self.variables |= {_field_name(name, group): variable for group in GROUPS}
            else:
                self.variables[name] = replace(variable, dims=("group", *variable.dims))

    def start(self, rng: np.random.Generator) -> State:
        """Return a dispersed starting state."""
        return {
            f"{group}.{name}": values
            for group, part in self.parts.items()
            for name, values in part.start(rng).items()
        }

    def advance(
        self, state: State, rng: np.random.Generator, draws: int, thin: int, adapt: bool
    ) -> Mapping[str, np.ndarray]:
        """Move `state` on by ``draws * thin`` iterations, and return every `thin`-th."""
        by_group = {}
        for group, part in self.parts.items():
            own = {k.partition(".")[2]: v for k, v in state.items() if k.startswith(group)}
            by_group[group] = part.advance(own, rng, draws, thin, adapt)
        if "deprived" not in self.parts:
            by_group["deprived"] = _complement(by_group["privileged"])
        named: dict[str, np.ndarray] = {}
        for name, variable in self.parts[GROUPS[0]].variables.items():
            if variable.field:
                named |= {_field_name(name, group): by_group[group][name] for group in GROUPS}
            else:
                named[name] = np.stack([by_group[group][name] for group in GROUPS], axis=1)
        if self.joint and "deprived" in self.parts:
            named["p_deprived"] *= 1 - named["p_privileged"]
        ice = named["p_privileged"] - named["p_deprived"]
        return named | {"ice": ice} | self.region.measure(ice)


def _complement(draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Describe the share of everyone else, whose logit is the same but for its sign."""
    mirrored = {**draws, "rate": 1 - draws["rate"], "intercept": -draws["intercept"]}
    if "membership" in draws:
        mirrored["cluster_intercept"] = -draws["cluster_intercept"][:, ::-1]
        mirrored["membership"] = draws["cluster_intercept"].shape[1] + 1 - draws["membership"]
    return mirrored
