"""A simulated country whose true rates are known.

Its survey is a clustered sample of households, with replicate weights.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import softmax

from graphseg._progress import task
from graphseg._records import Record
from graphseg.counts.values import check_counts, numeric_column
from graphseg.errors import InputError, few, warn
from graphseg.estimators.cre import geography, terms
from graphseg.estimators.cre.population import Cells, grow_population
from graphseg.estimators.cre.terms import optional_column, ratio, sums_by
from graphseg.parallel import spawn_seeds

MAX_TRACTS = 200_000
MAX_RESPONDENTS = 10_000_000
_TYPICAL_TRACT = 3900

# Rough national figures, so that the results look familiar. Columns are the three groups.
_AGE_SHARES = np.array([0.22, 0.36, 0.25, 0.17])
_RACE_SHARES = np.array([0.60, 0.12, 0.01, 0.10, 0.17])
_RATES_BY_AGE = np.array(
    [[0.40, 0.46, 0.14], [0.44, 0.44, 0.12], [0.44, 0.42, 0.14], [0.01, 0.52, 0.47]]
)
_TILT_BY_RACE = np.array([-0.15, 0.35, 0.55, 0.0, 0.4])
_RATES_IN_QUARTERS = np.array([[0.0, 0.1, 0.9], [0.0, 1.0, 0.0]])
# For each type of group quarters: the share of tracts that have one, and its residents' ages.
_QUARTERS = {
    "nursing": (0.10, [0.0, 0.03, 0.14, 0.83]),
    "college": (0.02, [0.0, 1.0, 0.0, 0.0]),
    "military": (0.004, [0.0, 1.0, 0.0, 0.0]),
    "noninstitutional": (0.08, [0.1, 0.4, 0.35, 0.15]),
}
# The errors' variance as a share of p(1 − p), and their correlation 0.6 / (1 + d²/k²)^β.
_ERROR_VARIANCE, _SPATIAL_SHARE, _RANGE_MILES, _DECAY = 0.05, 0.6, 1.5, 0.6
_WAVES = 1024

REPLICATES = 80
_HOUSEHOLD_SIZES = np.array([0.28, 0.35, 0.15, 0.13, 0.06, 0.03])  # of 1 to 6 people
_ALIKE = 0.85  # the chance that a member's luck is the household's
_AGE_SPANS = np.array([0, *terms.AGE_LIMITS, 95])
_COMPONENT_SPANS = np.array([0, 1, 3, 6])
_RAC1P, _HISP = np.array([1, 2, 3, 6, 8], np.int8), np.array([1, 1, 1, 1, 2], np.int8)


@dataclass(frozen=True, repr=False, eq=False)
class Country(Record):
    """A simulated country.

    Attributes
    ----------
    inputs
        ``centers``, ``population`` (at the census), ``pep`` and ``persons``, as `run` takes them.
    truth
        By tract: ``POPUNI``, and the true rates ``true_0 true_12 true_3``.
    """

    inputs: dict[str, pd.DataFrame]
    truth: pd.DataFrame

    @property
    def county_truth(self) -> pd.DataFrame:
        """The true rates by county."""
        county, codes = pd.factorize(self.truth.index.str[-11:-6])
        counts = self.truth[terms.by_group("true")].to_numpy() * self.truth[["POPUNI"]].to_numpy()
        return _truth(geography.COUNTY_PREFIX + codes, sums_by(county, counts, len(codes)))

    def to_frame(self) -> pd.DataFrame:
        """Return the tracts' true rates."""
        return self.truth

    def _title(self) -> str:
        respondents = len(self.inputs["persons"])
        return f"A simulated country of {len(self.truth):,} tracts and {respondents:,} respondents"


def simulate(
    centers: pd.DataFrame | None = None,
    *,
    tracts: int = 2000,
    sample_rate: float = 0.01,
    rng: object = None,
) -> Country:
    """Make a country with known rates, and a household survey of it.

    Rates depend on age, race and how urban a tract is, and on a spatially correlated error that
    the layers cannot catch. Households are sampled whole and their members are alike. The survey
    has 80 replicate weights, by successive differences as in the ACS, and brings each person's
    count of components.

    Parameters
    ----------
    centers
        Real tracts: ``GEO_ID`` (or ``STATEFP COUNTYFP TRACTCE``), ``latitude``, ``longitude`` and
        optionally ``population``. Those outside the states and DC are left out.
    tracts
        How many tracts to make up, where there are no ``centers``.
    sample_rate
        The share of people in the survey. The ACS interviews about 0.01 a year.
    rng
        A seed or a NumPy generator.

    Returns
    -------
    Country
    """
    if not 0 < sample_rate <= 0.5:
        raise InputError(f"The sample rate must be above 0 and at most 0.5, not {sample_rate}.")
    if not 20 <= tracts <= MAX_TRACTS:
        raise InputError(f"The number of tracts must be from 20 to {MAX_TRACTS:,}, not {tracts:,}.")
    generator = np.random.default_rng(spawn_seeds(rng, 1)[0])
    places = _made_up_tracts(tracts, generator) if centers is None else _real_tracts(centers)
    if (expected := sample_rate * places["population"].sum()) > MAX_RESPONDENTS:
        raise InputError(
            f"The survey would have {expected:,.0f} respondents, and the limit is "
            f"{MAX_RESPONDENTS:,}. Give a lower sample rate."
        )
    with task("Simulating"):
        points = geography.centers_of(places).in_space() / geography.METRES_PER_MILE
        urban = _urbanity(points)
        census = Cells(places.index, _census(places["population"].to_numpy(), points, generator))
        population, pep = census.to_frame(), _county_estimates(census, generator)
        people = Cells.of_tracts(grow_population(population, pep))
        rates = _true_rates(points, urban, generator)
        persons = _draw_survey(people, rates, sample_rate, generator)
    ids = geography.TRACT_PREFIX + places.index
    inputs = {
        "centers": places[["latitude", "longitude"]].set_axis(ids.rename("GEO_ID")).reset_index(),
        "population": population,
        "pep": pep,
        "persons": persons,
    }
    return Country(inputs, _truth(ids, np.einsum("tcar,tcarg->tg", people.by_class(), rates)))


def _truth(ids: pd.Index, counts: np.ndarray) -> pd.DataFrame:
    people = counts.sum(axis=1)
    table = pd.DataFrame({"POPUNI": people}, index=ids.rename("GEO_ID"))
    table[terms.by_group("true")] = ratio(counts, people[:, None])
    return table


def _real_tracts(centers: pd.DataFrame) -> pd.DataFrame:
    table = geography.by_tract(centers, "the centres").sort_index()
    inside = table.index.str[:2].isin(geography.DIVISION_OF_STATE)
    if inside.any() and not inside.all():
        others = few(table.index[~inside].str[:2].unique())
        warn(f"Left out {(~inside).sum():,} tracts outside the states and DC (state {others}).")
        table = table[inside]
    if len(table) < 20:
        raise InputError(f"There are {len(table)} centres, and a simulation needs 20 or more.")
    places = pd.DataFrame(
        geography.centers_of(table).xy, index=table.index, columns=["longitude", "latitude"]
    )
    given = optional_column(table, "population", "POPUNI")
    people = _TYPICAL_TRACT if given is None else numeric_column(table, given.name).fillna(0)
    places["population"] = people
    check_counts(places["population"])
    return places


def _made_up_tracts(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Scatter cities over open country, cut into two states and square counties."""
    side = 7.0 * np.sqrt(count)  # miles
    sizes = 1 / np.arange(1, max(count // 150, 2) + 1)
    city = rng.choice(len(sizes), int(0.6 * count), p=sizes / sizes.sum())
    spread = 0.3 * np.sqrt(np.bincount(city))[city, None]
    towns = rng.uniform(0.1, 0.9, (len(sizes), 2))[city] * side
    towns += spread * rng.standard_t(6, (len(city), 2))
    xy = np.vstack([towns, rng.uniform(0, side, (count - len(city), 2))]).clip(0, side * 0.9999)
    across = int(np.clip(np.sqrt(count / 25), 2, 30))
    column, row = (xy / side * across).astype(int).T
    county = np.where(2 * column < across, 20_000, 29_000) + 1 + column * across + row
    number = pd.Series(county).groupby(county).cumcount() + 1
    people = rng.gamma(8, _TYPICAL_TRACT / 8, count).round() * (rng.random(count) > 0.005)
    latitude = 38.5 + (xy[:, 1] - side / 2) / 69
    longitude = -95 + (xy[:, 0] - side / 2) / (69 * np.cos(np.radians(latitude)))
    table = {"longitude": longitude.round(6), "latitude": latitude.round(6), "population": people}
    ids = [f"{code:05d}{serial:06d}" for code, serial in zip(county, number, strict=True)]
    return pd.DataFrame(table, index=pd.Index(ids)).sort_index()


def _urbanity(points: np.ndarray) -> np.ndarray:
    """Return a score from −1 in open country to 1 in a city's core."""
    return -np.tanh(np.log(KDTree(points).query(points, 9)[0][:, -1] / 3 + 1e-9))


def _fields(points: np.ndarray, count: int, miles: float, rng: np.random.Generator) -> np.ndarray:
    """Return independent random fields of unit variance and correlation (1 + d²/miles²)^−β.

    Each is a sum of waves. That correlation is a gamma mixture of Gaussian ones, which gives the
    waves' frequencies.
    """
    scales = np.sqrt(2 * rng.gamma(_DECAY, 1 / miles**2, _WAVES))
    frequencies = rng.normal(size=(3, _WAVES)) * scales
    phases = rng.uniform(0, 2 * np.pi, _WAVES)
    heights = (rng.normal(size=(_WAVES, count)) * np.sqrt(2 / _WAVES)).astype(np.float32)
    blocks = np.array_split(points - points.mean(axis=0), 1 + len(points) // 1000)
    waves = (np.cos((block @ frequencies + phases).astype(np.float32)) for block in blocks)
    return np.vstack([wave @ heights for wave in waves]).astype(float)


def _census(people: np.ndarray, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return whole counts by tract, residence, age and race."""
    n, ages, races = len(people), len(terms.AGES), len(terms.RACES)
    fields = _fields(points, races + 1, 3.0, rng)
    race = softmax(np.log(_RACE_SHARES) + 0.9 * fields[:, :races], axis=1)
    age = softmax(np.log(_AGE_SHARES) + fields[:, -1:] * np.array([-0.15, -0.1, 0.05, 0.3]), axis=1)
    shares = np.zeros((n, len(terms.RESIDENCES), ages))
    for name, (chance, mix) in _QUARTERS.items():
        size = (rng.random(n) < chance) * rng.uniform(0.01, 0.06, n)
        shares[:, terms.RESIDENCES.index(name)] = np.outer(size, mix)
    shares[:, 0] = age * (1 - shares.sum(axis=(1, 2)))[:, None]
    cells = shares[..., None] * race[:, None, None]
    return np.round(people[:, None, None, None] * cells)[..., None]


def _county_estimates(census: Cells, rng: np.random.Generator) -> pd.DataFrame:
    """Return county figures in which places grow apart and people age."""
    county, codes = pd.factorize(census.areas.str[:5])
    base = Cells(codes, sums_by(county, census.counts, len(codes))).to_frame()
    growth = rng.normal(0.01, 0.02, len(codes))[base["GEO_ID"].cat.codes]
    growth += np.array([-0.02, 0.01, -0.02, 0.08])[base["age"].cat.codes]
    estimate = (base["population"] * np.exp(growth)).round()
    return base.rename(columns={"GEO_ID": "county", "population": "base"}).assign(estimate=estimate)


def _true_rates(points: np.ndarray, urban: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the chance of each group by tract, class of residence, age and race."""
    errors = np.sqrt(_SPATIAL_SHARE) * _fields(points, 3, _RANGE_MILES, rng)
    errors += np.sqrt(1 - _SPATIAL_SHARE) * rng.normal(size=errors.shape)
    # On the log scale, errors of this size give a rate p a variance proportional to p(1 − p).
    errors *= np.sqrt(_ERROR_VARIANCE / (_AGE_SHARES @ _RATES_BY_AGE))
    tilt = (_TILT_BY_RACE - 0.1 * urban[:, None])[:, None, :, None] * np.array([-1, 0, 1])
    homes = softmax(np.log(_RATES_BY_AGE)[:, None] + tilt + errors[:, None, None], axis=-1)
    quarters = [np.broadcast_to(rates, homes.shape) for rates in _RATES_IN_QUARTERS]
    return np.stack([homes, *quarters], axis=1)


def _draw_survey(
    people: Cells, rates: np.ndarray, sample_rate: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Return person records. A household shares a tract, a race, a weight and much of its luck."""
    counts = people.counts.sum(axis=-1) * (terms.CLASS_OF_RESIDENCE != terms.OUTSIDE)[:, None, None]
    # Tracts differ in their rates of response, which the weights make up for.
    chance = sample_rate * rng.lognormal(-0.03, 0.25, len(counts))
    mean_size = np.ones(len(terms.RESIDENCES))
    mean_size[0] = _HOUSEHOLD_SIZES @ np.arange(1, 7)
    units = rng.poisson(counts.sum(axis=2) * chance[:, None, None] / mean_size[:, None])
    if not units.any():
        raise InputError("The survey came out empty. Give a higher sample rate.")
    cell = np.repeat(np.arange(units.size), units.ravel())
    tract, residence, race = np.unravel_index(cell, units.shape)
    # Successive differences need neighbours in the list to be no more alike than others.
    order = np.lexsort((rng.random(len(cell)), tract))
    tract, residence, race = tract[order], residence[order], race[order]
    sizes = np.where(residence == 0, 1 + rng.choice(6, len(cell), p=_HOUSEHOLD_SIZES), 1)
    weights = rng.lognormal(-0.08, 0.4, len(cell)) / chance[tract]

    home = np.repeat(np.arange(len(cell)), sizes)
    tract, residence, race = tract[home], residence[home], race[home]
    age = _pick(counts[tract, residence, :, race], _shared_luck(home, rng))
    kind = terms.CLASS_OF_RESIDENCE[residence]
    group = _pick(rates[tract, kind, age, race], _shared_luck(home, rng))
    components = rng.integers(_COMPONENT_SPANS[group], _COMPONENT_SPANS[group + 1])
    columns = {
        "SERIALNO": (home + 1).astype(np.int32),
        "GEO_ID": pd.Categorical.from_codes(tract, people.areas),
        "residence": pd.Categorical.from_codes(residence, terms.RESIDENCES),
        "AGEP": rng.integers(_AGE_SPANS[age], _AGE_SPANS[age + 1]).astype(np.int8),
        "RAC1P": _RAC1P[race],
        "HISP": _HISP[race],
        "components": np.where(kind == terms.BARRACKS, 1, components).astype(np.int8),
    }
    return pd.DataFrame({**columns, **_with_replicates(weights, home)}, copy=False)


def _shared_luck(home: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a uniform number for each person, which is often the same within a household."""
    alike = rng.random(len(home)) < _ALIKE
    return np.where(alike, rng.random(home[-1] + 1)[home], rng.random(len(home)))


def _pick(odds: np.ndarray, luck: np.ndarray) -> np.ndarray:
    running = odds.cumsum(axis=1)
    return (running[:, :-1] <= luck[:, None] * running[:, -1:]).sum(axis=1)


def _with_replicates(weights: np.ndarray, home: np.ndarray) -> dict[str, np.ndarray]:
    """Return the persons' weights, and their replicates by successive differences.

    Household h is multiplied by 1 + (H[h] − H[h + 1]) / 2^1.5, for rows of a Hadamard matrix H.
    """
    weights = np.maximum(weights.round(), 1)
    rows = _hadamard()[1:]
    factors = 1 + (rows - np.roll(rows, -1, axis=0)) / 2**1.5
    row = np.arange(len(weights)) % len(rows)
    kind = np.int16 if weights.max() < 2**14 else np.int64
    columns = {"PWGTP": weights.astype(kind)[home]}
    for number, factor in enumerate(factors.T, 1):
        columns[f"PWGTP{number}"] = (weights * factor[row]).round().astype(kind)[home]
    return columns


def _hadamard() -> np.ndarray:
    """Return an 80 x 80 Hadamard matrix, by Paley's construction on the prime 79."""
    prime = REPLICATES - 1
    signs = np.full(prime, -1)
    signs[np.arange(1, prime) ** 2 % prime] = 1
    matrix = np.ones((REPLICATES, REPLICATES), dtype=int)
    matrix[1:, 1:] = signs[np.subtract.outer(np.arange(prime), np.arange(prime)) % prime]
    return matrix
