import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from graphseg import GraphsegWarning, InputError
from graphseg.io.formulas import csv_text
from graphseg.io.tables import read_table, write, write_table


def test_csv_keeps_ids_text_and_every_digit(tmp_path):
    names = ["=1+1", "@cmd", "-x", "'=quoted", 'a "b", c\nd']
    values = [0.1 + 0.2, -1e-300, np.nan, 1 / 3, -2.0]
    frame = pd.DataFrame({"=name": names, "value": values}, index=["01", "02", "-3", "04", "05"])
    write_table(frame, tmp_path / "out.csv")
    text = (tmp_path / "out.csv").read_text()
    assert text.startswith("""id,'=name,value\n01,'=1+1,0.30000000000000004\n""")
    back = read_table(tmp_path / "out.csv")
    pd.testing.assert_frame_equal(back, frame.rename_axis("id").reset_index(), check_exact=True)


def test_a_carriage_return_starts_no_row():
    assert csv_text([["name", "a\r=1+1"], ["v", None]]) == 'name,v\n"a\r=1+1",\n'


def test_row_numbers_are_written_only_when_they_are_ids(tmp_path):
    frame = pd.DataFrame({"v": [5]})
    for table, text in (frame, "v\n5\n"), (frame.rename_axis("id"), "id,v\n0,5\n"):
        write_table(table, tmp_path / "out.csv")
        assert (tmp_path / "out.csv").read_text() == text
        (tmp_path / "out.csv").unlink()


def test_every_chunk_has_the_values_that_pandas_writes(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": [f"{i:05d}" for i in range(300)], "name": "plain", "flag": True})
    frame["v"] = rng.normal(size=300) * 10.0 ** rng.integers(-30, 30, 300)
    frame["rank"] = pd.array([None, *range(299)], dtype="Int64")
    frame.loc[[4, 150], "name"] = [None, "needs, quotes"]
    frame.loc[5, "v"] = np.nan
    frame.to_csv(tmp_path / "pandas.csv", index=False)
    monkeypatch.setattr(write, "_CHUNK_ROWS", 100)
    write_table(frame, tmp_path / "ours.csv")
    theirs, ours = (read_table(tmp_path / f"{name}.csv") for name in ("pandas", "ours"))
    pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def test_geopackage_aligns_shapes_by_id(tmp_path):
    shapes = gpd.GeoSeries(shapely.points([0, 1], [0, 1]), index=["01", "02"], crs=4326)
    frame = pd.DataFrame({"v": [2.5, 1.5], "V": [2, 1], "fid": [7, 7]}, index=["02", "01"])
    write_table(frame, tmp_path / "out.gpkg", geometry=shapes)
    back = gpd.read_file(tmp_path / "out.gpkg")
    assert back["id"].tolist() == ["02", "01"] and back.geometry.x.tolist() == [1, 0]
    assert back.crs == shapes.crs
    assert list(read_table(tmp_path / "out.gpkg")) == ["id", "v", "V_", "fid_"]


def test_refusals_and_failures_leave_the_old_file(tmp_path):
    class Unprintable:
        def __str__(self):
            raise RuntimeError("no text")

    path = tmp_path / "out.csv"
    path.write_text("old")
    frame = pd.DataFrame({"v": [Unprintable()]})
    with pytest.raises(RuntimeError):
        write_table(frame, path)
    with pytest.raises(InputError, match="shapes"):
        write_table(frame, tmp_path / "out.gpkg")
    with pytest.raises(InputError, match="must end in"):
        write_table(frame, tmp_path / "out.txt")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_same_geopackage_written_again_leaves_no_copy(tmp_path):
    shapes = gpd.GeoSeries(shapely.points([0, 1], [0, 1]), crs=4326)
    frame = pd.DataFrame({"when": pd.to_datetime(["2020-01-01", "2021-01-01"], utc=True)})
    for _ in range(3):
        write_table(frame, tmp_path / "out.gpkg", geometry=shapes)
    assert [file.name for file in tmp_path.iterdir()] == ["out.gpkg"]
    frame.loc[0, "when"] += pd.Timedelta(days=1)
    with pytest.warns(GraphsegWarning, match="kept as out.earlier.gpkg"):
        write_table(frame, tmp_path / "out.gpkg", geometry=shapes)


@pytest.mark.filterwarnings("ignore:out.csv held something else")
def test_an_earlier_table_is_kept_once(tmp_path):
    for value in 1, 2, 1, 2, 1, 3:
        write_table(pd.DataFrame({"v": [value]}), tmp_path / "out.csv")
    kept = {file.name: file.read_text()[2] for file in tmp_path.iterdir()}
    assert kept == {"out.csv": "3", "out.earlier.csv": "1", "out.earlier2.csv": "2"}
