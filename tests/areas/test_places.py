import numpy as np
import pandas as pd
import pytest

import graphseg as gs
from graphseg.areas.places import key_labels, place_names, place_rows, rows_meeting
from graphseg.graph.aggregate import aggregate_table

pytestmark = pytest.mark.filterwarnings("error")

TRACTS = ["01001000100", "01001000200", "02001000100", "02001000200"]


def street(**data):
    return gs.WeightedGraph(gs.generators.path(4).adjacency, data={"GEOID": TRACTS} | data)


def test_split_by_a_column_or_a_census_level():
    g = street(side=[2, 2, 1, 1], half=list("aabc"))
    assert [(name, list(p.ids)) for name, p in g.split("side")] == [(1, [2, 3]), (2, [0, 1])]
    assert [name for name, _ in g.split("County")] == ["01001", "02001"]
    with pytest.warns(gs.GraphsegWarning, match="2 places .*: b, c"):
        assert [name for name, _ in g.split("half")] == ["a"]


def test_a_level_is_a_census_code_unless_a_column_has_its_exact_name():
    g = street(COUNTY=["Lee", "Lee", "Bibb", "Bibb"])
    assert [name for name, _ in g.split("county")] == ["01001", "02001"]
    assert [name for name, _ in g.split("COUNTY")] == ["Bibb", "Lee"]
    for value in "lee", "1001":
        assert rows_meeting(g.data, [("county", [value])]).tolist() == [True, True, False, False]
    with pytest.raises(gs.InputError, match="several places"):
        rows_meeting(g.data, [("county", ["001"])])
    assert rows_meeting(g.data, [("county", ["001"]), ("state", ["2"])]).sum() == 2


def test_one_county_code_in_two_states_is_two_places():
    with pytest.warns(gs.GraphsegWarning, match="kept apart"):
        assert list(street(COUNTYFP="001").aggregate("COUNTYFP").ids) == ["01001", "02001"]


def test_margins_add_in_quadrature_and_codes_are_not_counts():
    margins = dict.fromkeys(["error", "B01001_001M", "black_moe"], (3, 4, 5, 12))
    g = street(**margins, people=[1, 2, 3, -666666666])
    for merged in (
        g.aggregate("state", margins=["error"]).data,
        aggregate_table(g.data, "state", margins=["error"]),
    ):
        assert merged[list(margins)].T.to_numpy().tolist() == [[5, 13]] * 3
        np.testing.assert_array_equal(merged["people"], [3, np.nan])


def test_only_coordinates_are_averaged():
    east, north, counts = [1.0, 2, 3, 4], [1.0, 3, 5, 7], [5, 1, 9, 2]
    assert street(y=counts).aggregate("state").data["y"].tolist() == [6, 11]
    assert street(x=east, y=north).aggregate("state").data["y"].tolist() == [2, 6]
    merged = street(lon=east, lat=north, x=counts, y=counts).aggregate("state").data
    pd.testing.assert_frame_equal(
        merged[["lat", "y"]].reset_index(drop=True), pd.DataFrame({"lat": [2.0, 6], "y": [6, 11]})
    )
    georgia = gs.datasets.load("georgia")
    halves = georgia.aggregate(np.arange(georgia.n) % 2).data
    assert halves["Y"].between(georgia.data["Y"].min(), georgia.data["Y"].max()).all()


def labels(key, **columns):
    return key_labels(pd.DataFrame(columns), key).tolist()


TOWNS = ["3400100100", "3400302080", "1701108680"]


@pytest.mark.parametrize(
    ("columns", "counties"),
    [
        ({"GEO_ID": ["0600000US" + code for code in TOWNS]}, ["34001", "34003", "17011"]),
        ({"GEOID": TOWNS}, ["34001", "34003", "17011"]),
        ({"GEOID": ["1001191234", "1001193456"], "COUSUBFP": ["91234", "93456"]}, ["10011"] * 2),
        ({"GEOID": [6037101110, 1001020100]}, ["06037", "01001"]),
        ({"GEOID": [60371011101, 60590011012]}, ["06037", "06059"]),
        ({"GISJOIN": ["G17003100101", "G0100890830201"]}, ["17031", "01089"]),
        ({"GISJOIN": ["G170031001011", "G170089001012"]}, ["17031", "17089"]),
        (
            {
                "school_id": [990000100001, 990000100002],
                "STATEFP": 17,
                "CNTY": 1,
                "COUNTYFP": [31, 89],
            },
            ["17031", "17089"],
        ),
    ],
)
def test_the_county_of_any_kind_of_id(columns, counties):
    assert labels("county", **columns) == counties


def test_tracts_of_four_or_six_digits():
    groups = ["G170031001011", "G170031001012", "G17003100101021"]
    assert labels("tract", GISJOIN=groups) == ["17031010100", "17031010100", "17031010102"]
    # With four digits alone, these could be towns.
    with pytest.raises(gs.InputError, match="not known to hold a tract"):
        labels("tract", GISJOIN=groups[:2])


@pytest.mark.parametrize(
    "ids",
    [
        {"GEO_ID": ["860Z200US10001", "860Z200US10003", "860Z200US11201"]},
        {"GEOID": ["10001", "10002", "11204"]},
        {"GEOID": ["10001", "10003", "11201"], "ZCTA5CE20": ["10001", "10003", "11201"]},
        {"zip": ["10001", "10003", "11201"]},
    ],
)
def test_zip_areas_are_not_counties(ids):
    names = ["New York", "New York", "Kings"]
    assert labels("COUNTY", COUNTY=names, **ids) == labels("county", COUNTY=names, **ids) == names
    with pytest.raises(gs.InputError, match="no column 'state'"):
        labels("state", **ids)


@pytest.mark.parametrize("name", ["county_name", "COUNTY", "NAMELSADCO", "where"])
@pytest.mark.parametrize("states", [{"GEOID": TRACTS}, {"State": ["AL", "AL", "AK", "AK"]}])
def test_places_of_one_name_are_kept_apart(name, states):
    column = {name: ["Lee County", "Bibb County", "Lee County", "Lee County"]}
    with pytest.warns(gs.GraphsegWarning, match="kept apart"):
        found = labels(name, **column, **states)
    assert found == ["Lee County, AL", "Bibb County", "Lee County, AK", "Lee County, AK"]
    with pytest.raises(gs.InputError, match="several places"):
        rows_meeting(pd.DataFrame(column | states), [(name, ["Lee County"])])


def test_a_metro_may_cross_states_and_a_city_is_not_its_county():
    assert labels("metro", metro=["Twin"] * 4, GEOID=TRACTS) == ["Twin"] * 4
    with pytest.warns(gs.GraphsegWarning, match="kept apart"):
        found = labels("county", county="Baltimore", GEOID=["24005400100", "24510010100"])
    assert found == ["Baltimore, MD", "Baltimore, MD (city)"]


def test_a_key_of_two_columns():
    columns = {"region": [1, 11, 1], "district": [11, 1, 11]}
    for key in "region,district", ["region", "district"]:
        assert labels(key, **columns) == ["1 / 11", "11 / 1", "1 / 11"]
    assert len(set(labels("state,county", state=1, county=[1001, 2001]))) == 2


def test_names_of_coded_places():
    def names(key, **columns):
        table = pd.DataFrame({"GEOID": TRACTS} | columns)
        return place_names(table, key, dict(place_rows(table, key)))

    counties = ["Autauga"] * 2 + ["Nome"] * 2
    assert names("county", NAMELSADCO=counties) == {"01001": "Autauga", "02001": "Nome"}
    long = [f"Census Tract {k}; {county}; Erewhon" for k, county in enumerate(counties)]
    assert names("county", NAME=long) == {"01001": "Autauga, Erewhon", "02001": "Nome, Erewhon"}
    assert names("county", NAME10=list("1234"), STATE_NAME="Erewhon") == {}
    assert names("state") == {"01": "AL", "02": "AK"}
    assert names("LAD21CD", LAD21CD=["E1", "E1", "E2", "E2"], LAD21NM=counties)["E2"] == "Nome"


def test_a_mistyped_value_among_others_is_refused():
    table = street(side=list("aabb")).data
    for key, values in ("side", "a,z"), ("county", "01001,01003"):
        with pytest.raises(gs.InputError, match="No area has (z|01003) "):
            rows_meeting(table, [(key, [values])])
    with pytest.warns(gs.GraphsegWarning, match="does not cover"):
        assert rows_meeting(table, [("county", ["01001,13121"])]).sum() == 2


@pytest.mark.parametrize(
    ("larger", "key"),
    [("UF", "NM_MUN"), ("province", "city"), ("state", "school district"), ("county", "township")],
)
def test_places_of_one_name_are_kept_apart_without_census_ids(larger, key):
    table = pd.DataFrame({larger: list("AABB"), key: ["Union", "Belen", "Union", "Union"]})
    with pytest.warns(gs.GraphsegWarning, match="kept apart"):
        assert key_labels(table, key).tolist() == ["Union, A", "Belen", "Union, B", "Union, B"]


@pytest.mark.parametrize(
    "ids",
    [
        ["352900505000001", "352900505000002", "355030801000001"],  # Brazil's sectors
        ["10102100701", "11703133701", "20604112201"],  # Australia's SA1s
        ["13101001001", "13102001001", "13104001001"],  # Japan's small areas
    ],
)
def test_foreign_ids_of_census_length_hold_no_county(ids):
    assert labels("county", GEOID=ids, COUNTY=list("abb")) == list("abb")
    with pytest.raises(gs.InputError, match="not known to hold a county"):
        labels("county", GEOID=ids)


def test_block_groups_that_lost_a_zero_are_not_tracts_of_another_state():
    assert labels("county", GEOID=[10010201001, 10030101002]) == ["01001", "01003"]


def test_districts_that_only_a_region_tells_apart_are_not_pooled():
    table = pd.DataFrame({"region": list("AABB"), "district": ["Union", "Belen", "Union", "Union"]})
    with pytest.raises(gs.InputError, match="region,district"):
        key_labels(table, "district")
    with pytest.raises(gs.InputError, match="several places"):
        rows_meeting(table, [("district", ["Union"])])
    assert key_labels(table, "region,district").nunique() == 3
    for regions in list("AAAA"), list("ABCC"):
        assert key_labels(table.assign(region=regions), "district").nunique() == 2
