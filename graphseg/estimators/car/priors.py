"""The names and priors of the CAR count models."""

import math
from dataclasses import dataclass, fields
from numbers import Real

from graphseg._checks import whole_number
from graphseg.errors import InputError
from graphseg.estimators.car.structure import LEVEL_SD

MODELS = ("icar", "bym", "leroux", "local-leroux", "local-bym", "bym2", "iid")
DEFAULT_CLUSTERS = 2
MAX_CLUSTERS = 20
_SHARES = ("sigma_chance", "phi_limit", "phi_chance")


@dataclass(frozen=True)
class CarPriors:
    """Priors for `fit_car` and `fit_ice`, on the logit or log scale. Leroux's ρ is uniform.

    Attributes
    ----------
    variance_shape, variance_scale
        Each variance but BYM2's is inverse-gamma with this shape and scale.
    intercept_mean, intercept_sd
        The intercept, at the covariates' means, is normal; by default it is flat.
    coefficient_sd
        The effect of one standard deviation of a covariate is normal around zero.
    level_sd
        On a map in several pieces, each piece's level is normal around the intercept. Under BYM2,
        and over time, it has the spatial effect's variance instead.
    cluster_sd
        In a local model, the clusters' intercepts are normal around their own mean.
    sigma_limit, sigma_chance
        Under BYM2, the total standard deviation σ is exponential, with P(σ > limit) = chance.
    phi_limit, phi_chance
        BYM2's spatial share φ has the penalised-complexity prior with P(φ < limit) = chance.

    Examples
    --------
    >>> CarPriors(variance_shape=0.5, variance_scale=0.0005).variance_scale
    0.0005
    """

    variance_shape: float = 1.0
    variance_scale: float = 0.01
    intercept_mean: float = 0.0
    intercept_sd: float = math.inf
    coefficient_sd: float = 10.0
    level_sd: float = LEVEL_SD
    cluster_sd: float = 5.0
    sigma_limit: float = 1.0
    sigma_chance: float = 0.01
    phi_limit: float = 0.5
    phi_chance: float = 2 / 3

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            is_mean = name == "intercept_mean"
            if not (
                isinstance(value, Real)
                and (is_mean or float(value) > 0)
                and (name == "intercept_sd" or math.isfinite(value))
            ):
                wanted = "a finite number" if is_mean else "a positive number"
                raise InputError(f"The prior's {name} must be {wanted}, not {value!r}.")
            if name in _SHARES and float(value) >= 1:
                raise InputError(f"The prior's {name} must be below 1, not {value!r}.")
            object.__setattr__(self, name, float(value))

    def to_dict(self) -> dict[str, float]:
        """Return the settings as JSON can hold them: a flat intercept's sd is left out."""
        return {name: value for name, value in vars(self).items() if math.isfinite(value)}


def check_priors(priors: object) -> CarPriors:
    """Return the caller's priors, or the defaults for None."""
    if not isinstance(priors, CarPriors | None):
        raise InputError(f"priors must be a CarPriors, not {priors!r}.")
    return priors or CarPriors()


@dataclass(frozen=True)
class Variant:
    """A model's name, and its number of clusters."""

    name: str
    clusters: int = 1

    @property
    def prior(self) -> str:
        """The name of its CAR prior."""
        return self.name.removeprefix("local-")

    @classmethod
    def parse(cls, model: object, clusters: object, others: tuple[str, ...] = ()) -> "Variant":
        """Check a model's name and clusters. `others` are further names that the caller takes."""
        name = str(model).strip().lower().replace("_", "-")
        if name not in (*MODELS, *others):
            raise InputError(f"Unknown model {model!r}. Choose from {', '.join(MODELS + others)}.")
        is_local = name.startswith("local-")
        if clusters is None:
            return cls(name, DEFAULT_CLUSTERS if is_local else 1)
        clusters = whole_number("clusters", clusters, 1, MAX_CLUSTERS)
        if clusters != 1 and not is_local:
            raise InputError(
                f"The model {name} takes no number of clusters. Leave out `clusters=`, "
                "or choose local-bym or local-leroux."
            )
        return cls(name, clusters)

    def lengths(self, areas: int, periods: int = 1) -> dict[str, int]:
        """Return the default warm-up and cap. Both are shorter where sweeps are dear."""
        warmup = 400 if areas * periods <= 10_000 else 150 if periods == 1 else 200
        return {
            "warmup": warmup * (1 if self.clusters == 1 else 4),
            "max_sweeps": min(max(30_000_000 // (areas * periods), 10_000), 100_000),
        }

    def __str__(self) -> str:
        return f"{self.name}, q = {self.clusters}" if self.name != self.prior else self.name
