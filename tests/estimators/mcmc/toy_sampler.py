"""A sampler whose posterior and autocorrelation are known exactly."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from graphseg.estimators.mcmc import Fit, Sampling, Variable, sample


@dataclass(frozen=True)
class Autoregression:
    """Standard normal margins; ``clock`` counts the sweeps after warm-up."""

    memory: float = 0.5
    areas: int = 5
    apart: float = 0.0
    sweep_seconds: float = 0.004

    @property
    def variables(self):
        return {
            "level": Variable(("side",)),
            "clock": Variable(monitor=False, report=False),
            "effect": Variable(("area",), field=True),
            "field_clock": Variable(field=True, monitor=False),
        }

    @property
    def coords(self):
        return {"side": ["left", "right"], "area": [f"0{k}" for k in range(self.areas)]}

    def start(self, rng):
        far = 50 + rng.normal(size=2 + self.areas)
        return {"x": far, "clock": np.zeros(1), "mode": self.apart * rng.normal(size=1)}

    def advance(self, state, rng, draws, thin, adapt):
        noise = rng.normal(size=(draws * thin, state["x"].size)) * np.sqrt(1 - self.memory**2)
        noise[0] += self.memory * state["x"]
        for sweep in range(1, len(noise)):
            noise[sweep] += self.memory * noise[sweep - 1]
        path = noise[thin - 1 :: thin]
        clock = state["clock"] + thin * np.arange(1, draws + 1)
        state["x"][:] = path[-1]
        state["clock"][:] = 0 if adapt else clock[-1]
        return {
            "level": path[:, :2] + state["mode"],
            "clock": clock,
            "effect": path[:, 2:].astype(np.float32),
            "field_clock": clock,
        }


def fit_toy(sampler=None, graph=None, **options):
    """Fit the toy as an estimator would."""
    sampler = sampler or Autoregression()
    posterior = sample(sampler, Sampling.resolve(options, warmup=100))
    ids = pd.Index(sampler.coords["area"], name="id")
    tables = {
        "parameters": posterior.summary(),
        "areas": posterior.describe("effect").to_frame(ids),
    }
    return Fit(posterior, tables, graph, options={"memory": sampler.memory})
