import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from graphseg import InputError
from graphseg.io.tables import csv_text, read_table, write_table


def test_csv_keeps_ids_text_and_every_digit(tmp_path):
    names = ["=1+1", "@cmd", "-x", "'=quoted", 'a "b", c\nd']
    values = [0.1 + 0.2, -1e-300, np.nan, 1 / 3, -2.0]
    frame = pd.DataFrame({"=name": names, "value": values}, index=["01", "02", "-3", "04", "05"])
    write_table(frame, tmp_path / "out.csv")
    text = (tmp_path / "out.csv").read_text()
    assert text == csv_text(frame)
    assert text.startswith("id,'=name,value\n01,'=1+1,0.30000000000000004\n02,'@cmd,-1e-300\n-3,")
    back = read_table(tmp_path / "out.csv")
    pd.testing.assert_frame_equal(back, frame.rename_axis("id").reset_index(), check_exact=True)


def test_row_numbers_are_written_only_when_they_are_ids():
    frame = pd.DataFrame({"v": [5]})
    assert csv_text(frame) == "v\n5\n"
    assert csv_text(frame.rename_axis("id")) == "id,v\n0,5\n"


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
