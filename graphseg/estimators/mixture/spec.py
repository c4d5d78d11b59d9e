"""Which mixture to fit."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from graphseg._checks import check_choice, whole_number
from graphseg.estimators.mixture.user_priors import MixturePriors

MOST_COMPONENTS = 12
_CHOICES = {
    "spatial": ("full", "means", "none"),
    "sigma": ("full", "diagonal"),
    "lambda_": ("full", "diagonal"),
    "car": ("intrinsic", "proper"),
}


@dataclass(frozen=True)
class Specification:
    """The choices that make one model of a table; `fit_mixture` describes them."""

    components: int = 2
    spatial: str = "full"
    sigma: str = "full"
    lambda_: str = "full"
    car: str = "intrinsic"
    priors: MixturePriors = field(default_factory=MixturePriors)

    def __post_init__(self) -> None:
        count = whole_number("components", self.components, 1, MOST_COMPONENTS)
        object.__setattr__(self, "components", count)
        for name, choices in _CHOICES.items():
            check_choice(name.rstrip("_"), getattr(self, name), choices)
        if count == 1 and self.spatial == "full":
            object.__setattr__(self, "spatial", "means")  # one component has no weights

    def to_dict(self) -> dict[str, Any]:
        """Return the choices as a fit's options hold them."""
        options = {name.rstrip("_"): getattr(self, name) for name in ("components", *_CHOICES)}
        changes = self.priors.to_dict()
        return options | {"prior": self.priors.base} | ({"priors": changes} if changes else {})

    @property
    def absent(self) -> set[str]:
        """The variables of the full model that this one lacks."""
        in_weights = {"psi", "tau2", "zeta"}
        names = {"none": {"phi", "Lambda", "xi", *in_weights}, "means": in_weights}
        weights = {"gamma", *in_weights} if self.components == 1 else set()
        smoothing = {"xi", "zeta"} if self.car == "intrinsic" else set()
        return names.get(self.spatial, set()) | weights | smoothing

    @property
    def label(self) -> str:
        """The model in words."""
        count = "1 component" if self.components == 1 else f"{self.components} components"
        if "phi" in self.absent:
            return f"{count}, no area effects"
        return f"{count}, area effects in means" + ("" if "psi" in self.absent else " and weights")
