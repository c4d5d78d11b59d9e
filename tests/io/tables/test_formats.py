"""Workbooks, Stata, JSON, and the layouts in which census tables come."""

import io
import itertools
import json
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import graphseg as gs
from graphseg import GraphsegWarning, InputError
from graphseg.areas.written import as_written
from graphseg.estimators import acs_counts, fit_multilevel
from tests.estimators.ice.acs_files import acs_table, households

pytestmark = pytest.mark.filterwarnings("error")


def workbook(*sheets, hidden=(), percent=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets, 1):
        sheet = book.create_sheet(f"S{number}")
        sheet.sheet_state = "hidden" if number in hidden else "visible"
        for row in rows:
            sheet.append(row)
        for cell in percent:
            sheet[cell].number_format = "0.0%"
    book.active = len(sheets) - 1
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def test_a_hidden_sheet_is_read_only_when_asked_for(read):
    content = workbook([("id", "v"), ("a", 1)], [("id", "v"), ("a", 2)], hidden=[1])
    assert read(content)["v"].tolist() == [2]
    assert read(content, sheet="S1")["v"].tolist() == [1]
    with pytest.warns(GraphsegWarning, match="hidden sheets count"):
        assert read(content, sheet=1)["v"].tolist() == [1]


@pytest.mark.parametrize("typed", ["65.7%", "65,7 %", 65.7])
def test_a_column_formatted_as_percentages_has_one_scale(read, typed):
    rows = [("id", "v"), ("a", 0.125), ("b", typed), ("c", 1.25), ("d", "0.5%")]
    with pytest.warns(GraphsegWarning, match="divided by 100"):
        table = read(workbook(rows, percent=["B2", "B4"]))
    assert table["v"].tolist() == [0.125, 0.657, 1.25, 0.005]


def test_a_workbooks_raised_digits_and_codes(read):
    raised = CellRichText("333", TextBlock(InlineFont(vertAlign="superscript"), "1"))
    rows = [("id", "ward", "v"), (1.125, "1.10", raised), (2.5, 1.1, 7)]
    with pytest.warns(GraphsegWarning, match="footnote"):
        table = read(workbook(rows))
    assert table[["id", "v"]].to_dict("list") == {"id": ["1.125", "2.5"], "v": [333, 7]}
    assert as_written(table, "ward").tolist() == ["1.10", "1.1"]


@pytest.mark.parametrize("version", [114, 118])
def test_stata(read, version):
    frame = pd.DataFrame({"fips": ["01001", "01003"], "n": np.int8([100, 9]), "area": [5, 7]})
    frame["rate"], frame["age"] = np.float32([28.1, np.nan]), [30, 99]
    options = {"value_labels": {"area": {5: "north", 7: "south"}, "age": {99: "refused"}}}
    options |= {"variable_labels": {"n": "People"}, "write_index": False, "version": version}
    frame.to_stata(stream := io.BytesIO(), **options)
    table = read(stream.getvalue(), "t.dta")
    expected = {"fips": ["01001", "01003"], "n": [100, 9], "area": ["north", "south"]}
    expected |= {"area_code": [5, 7], "rate": [28.1, np.nan], "age": [30, 99]}
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected), check_exact=True)
    assert table.attrs["labels"] == {"n": "People"}
    with pytest.raises(InputError, match="not a readable Stata"):
        read(stream.getvalue()[:150], "t.dta")


def test_json_rows_and_records(read):
    rows = '[["NAME","v","m","NAME","state"],\n["A","5","-555555555","A","01"],\n'
    table = read(rows + '["B",null,"7","B","13"]]', "reply.txt")
    assert table.fillna(-1).to_dict("list") == {
        "NAME": ["A", "B"],
        "v": [5, -1],
        "m": [0, 7],
        "state": ["01", "13"],
    }
    records = [{"id": 1, "v": 1.125}, {"id": 2, "v": 2.125}, {"v": 3.125}, {"id": 4, "v": 400}]
    for decimal in None, ",":
        assert read(json.dumps(records), decimal=decimal)["v"].tolist() == [
            1.125,
            2.125,
            3.125,
            400,
        ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('[["a","b"],["1"', "not valid JSON"),
        ('[["a","b"],["1"]]', "row 2"),
        ('[["a","b"]]', "no rows"),
        ('{"nodes": []}', "JSON, but no table"),
        (b"$FL2 and so on", "SPSS"),
    ],
)
def test_what_is_no_table(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


IDS = [f"01{k:03d}" for k in range(1, 12, 2)]
WIDE = acs_table(IDS, "", households(len(IDS))[""])
LINES = WIDE.iloc[:, 2:].astype(int)
CODEBOOK = (
    "Year: 2015-2019\r\n  Table 1: Income\r\n  Source code: B19001\r\n  NHGIS code:  ALW0\r\n"
)


def renamed(pattern):
    return LINES.set_axis(
        LINES.columns.str.replace(r"B19001_(\d+)(.)", pattern, regex=True), axis=1
    )


def api(folder):
    table = LINES.astype(str).assign(state="01", county=[code[2:] for code in IDS])
    return "reply.json", json.dumps([list(table), *table.to_numpy().tolist()])


def long_form(folder):
    rows = [
        (code, f"County {code}", name[:-1], LINES[name][k], LINES[name[:-1] + "M"][k])
        for name in LINES.columns[::2]
        for k, code in enumerate(IDS)
    ]
    return "t.csv", pd.DataFrame(
        rows, columns=["GEOID", "NAME", "variable", "estimate", "moe"]
    ).to_csv()


def wide_form(folder):
    return "t.csv", LINES.assign(GEOID=IDS).to_csv()


def nhgis(folder):
    (folder / "nhgis0001_ds244_20195_county_codebook.txt").write_text(CODEBOOK)
    table = renamed(r"ALW0\2\1").assign(GISJOIN=[f"G010{code[2:]}0" for code in IDS])
    return "nhgis0001_ds244_20195_county.csv", table.to_csv(index=False)


def nhgis_zip(folder):
    name, text = nhgis(folder)
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr(f"nhgis0001_csv/{name}", text)
        archive.writestr("nhgis0001_csv/x_codebook.txt", CODEBOOK)
    next(folder.glob("*codebook.txt")).unlink()
    return "nhgis0001_csv.zip", stream.getvalue()


def summary_file(folder):
    table = renamed(r"B19001_\2\1").set_axis(WIDE["GEO_ID"])
    zips = table.iloc[::-1].set_axis(table.index.str.replace("0500000", "860Z200"))
    rural = table.iloc[::-1].set_axis(table.index.str.replace("0500000", "0500043"))
    return "acsdt5y2019-b19001.dat", pd.concat([zips, table, rural]).to_csv(sep="|")


LAYOUTS = [api, long_form, wide_form, nhgis, nhgis_zip, summary_file]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_census_layouts_give_the_bureaus_names(read, tmp_path, layout):
    name, content = layout(tmp_path)
    options = {"geography": "county"} if layout is summary_file else {}
    pd.testing.assert_frame_equal(read(content, name, **options)[list(LINES)], LINES)
    one = read(content, name, columns=lambda name: name == "B19001_002M", **options)
    pd.testing.assert_frame_equal(one, LINES[["B19001_002M"]])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_census_layouts_reach_the_map(read, tmp_path, layout):
    name, content = layout(tmp_path)
    table, ids = read(content, name), IDS[::-1]
    warnings.filterwarnings("ignore", "Left out 12 rows")  # of other kinds of geography
    graph = gs.WeightedGraph.from_edges(list(itertools.pairwise(ids)), ids=ids)
    assert graph.join(table).data["B19001_002E"].tolist() == LINES["B19001_002E"].tolist()[::-1]
    expected = acs_counts(WIDE, graph, measure="income")
    pd.testing.assert_frame_equal(acs_counts(table, graph, measure="income"), expected)


def test_the_files_own_names_and_rows_stay_within_reach(read, tmp_path):
    name, text = nhgis(tmp_path)
    assert read(text, name)["ALW0E002"].tolist() == LINES["B19001_002E"].tolist()
    assert len(read(long_form(tmp_path)[1], reshape=False)) == 17 * len(IDS)
    one = read("GEOID,variable,estimate,moe\n01,B19013_001,5,1\n02,B19013_001,6,2\n")
    assert one["estimate"].tolist() == one["B19013_001E"].tolist() == [5, 6]


@pytest.mark.parametrize(("year", "name"), [(2010, "P012A002"), (2020, "P12A_002N")])
def test_nhgis_decennial_names(read, tmp_path, year, name):
    (tmp_path / "t_codebook.txt").write_text(f"Year: {year}\nSource code: P12A\nNHGIS code: H9E\n")
    assert read("GISJOIN,H9E002\nG010,5\nG020,6\n")[name].tolist() == [5, 6]


def test_a_long_form_with_gaps_years_and_other_columns(read):
    text = "GEOID,year,variable,value,pct\n1,2010,a,5,.5\n1,2010,b,6,.6\n1,2020,a,7,.7\n"
    with pytest.warns(GraphsegWarning, match="differ by variable: pct"):
        table = read(text)
    expected = {"GEOID": ["1", "1"], "year": [2010, 2020], "a": [5, 7], "b": [6, np.nan]}
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))
    with pytest.warns(GraphsegWarning, match="more than one row for an area and variable .1 a"):
        assert len(read(text.replace("2020", "2010"))) == 3


def test_a_geography_that_the_file_lacks(read, tmp_path):
    with pytest.raises(InputError, match="holds zcta, county"):
        read(summary_file(tmp_path)[1], geography="tract")
    with pytest.raises(InputError, match="has none"):
        read("id,v\na,1\n", geography=140)


def test_acs_tables_of_different_years_are_refused(read):
    white = WIDE.set_axis(WIDE.columns.str.replace("B19001", "B19001H"), axis=1)
    tables = [read(WIDE.to_csv(index=False), "ACSDT5Y2019.B19001-Data.csv")]
    tables.append(read(white.to_csv(index=False), "ACSDT5Y2021.B19001H-Data.csv"))
    with pytest.raises(InputError, match="2015-2019 .* 2017-2021"):
        acs_counts(tables, deprived="poc")


def test_many_kinds_of_geography_need_a_map_or_a_choice(read, tmp_path):
    text, total = summary_file(tmp_path)[1], "B19001_001E"
    with pytest.raises(InputError, match="several kinds of geography.*`geography="):
        gs.indices("B19001_002E", read(text), total=total)
    with pytest.raises(InputError, match="several kinds of geography.*`geography="):
        fit_multilevel(read(text), levels=["state", "GEO_ID"], groups=["B19001_002E"], total=total)
    chosen = gs.indices("B19001_002E", read(text, geography="county"), total=total)
    expected = gs.indices("B19001_002E", WIDE, total=total)
    pd.testing.assert_frame_equal(chosen.to_frame(), expected.to_frame())
