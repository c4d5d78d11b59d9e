"""The example maps that libpysal installs."""

from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from graphseg.errors import InputError


class Example(NamedTuple):
    """A shapefile under libpysal's examples, its id column, and for points, how to link them."""

    file: str
    ids: str
    knn: int | None = None

    @property
    def path(self) -> Path:
        # Importing libpysal takes over a second, and finding it does not import it.
        package = find_spec("libpysal")
        if package is not None and package.origin is not None:
            path = Path(package.origin).parent / "examples" / self.file
            if path.is_file():
                return path
        raise InputError(f"libpysal's example {self.file} is missing. Install libpysal again.")


EXAMPLES = {
    "albuquerque": Example("10740/10740.shp", "STFID"),
    "baltimore": Example("baltim/baltim.shp", "STATION", knn=4),
    "chicago": Example("chicago/Chicago77.shp", "AREA_NUMBE"),
    "columbus": Example("columbus/columbus.shp", "POLYID"),
    "georgia": Example("georgia/G_utm.shp", "AreaKey"),
    "mexico": Example("mexico/mexicojoin.shp", "NAME"),
    "sids2": Example("sids2/sids2.shp", "FIPS"),
    "stl": Example("stl/stl_hom.shp", "FIPS"),
    "us48": Example("us_income/us48.shp", "STATE_FIPS"),
    "virginia": Example("virginia/virginia.shp", "FIPS"),
}
