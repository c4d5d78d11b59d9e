"""Separators, headers of several lines, row names and comments."""

import pandas as pd
import pytest

from graphseg import GraphsegWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

TABLE = {"id": ["7", "3", "12"], "name": ["New Kent", "Lee", "Bibb"], "rate": [28.1, 4.0, 0.5]}
SAME = {
    "spaces": 'id name rate\n7 "New Kent" 28.1\n3 Lee 4\n12 Bibb 0.5\n',
    "aligned": '  id  name        rate\n   7  "New Kent"  28.1\n   3  Lee\t4\n  12  Bibb   0.5 \n',
    "decimal commas": 'id name rate\n7 "New Kent" 28,1\n3 Lee 4,0\n12 Bibb 0,5\n',
    "titled": '# made by hand, today\nid name rate\n7 "New Kent" 28.1\n3 Lee 4\n12 Bibb 0.5\n',
    "savetxt": '# id name rate\n7 "New Kent" 28.1\n3 Lee 4\n12 Bibb 0.5\n',
    "write.table": '"id" "name" "rate"\n"1" 7 "New Kent" 28.1\n"2" 3 "Lee" 4\n"3" 12 "Bibb" 0.5\n',
    "row names": "id\tname\trate\n1\t7\tNew Kent\t28.1\n2\t3\tLee\t4\n3\t12\tBibb\t0.5\n",
    "padded": "id\tname\trate\t\n1\t7\tNew Kent\t28.1\t\n\t\t\t\t\n2\t3\tLee\t4\t\n"
    "3\t12\tBibb\t0.5\t\n",
    "subset": '"id","name","rate"\n"5",7,"New Kent",28.1\n"2",3,"Lee",4\n"9",12,"Bibb",0.5\n',
    "comments": 'id,name,rate\n7,New Kent,28.1\n# a "b, c, d, e\n3,Lee,4\n* see,,\n12,Bibb,0.5\n',
    "wordy comment": "id,name,rate\n7,New Kent,28.1\n# east, west, south\n3,Lee,4\n12,Bibb,0.5\n",
    "restated": "Table 1\nid;name;Year\nid;name;2022\nid;name;rate\n7;New Kent;28,1\n3;Lee;4\n"
    "12;Bibb;0,5\nFonte: IBGE\n",
    "rule": "id\tname\trate\n7\tNew Kent\t28.1\n3\tLee\t4\n12\tBibb\t0.5\n---\nDataset: deaths\n",
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_the_same_table(read, text):
    table = read(text).drop(columns="column_1", errors="ignore")
    pd.testing.assert_frame_equal(table, pd.DataFrame(TABLE))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("name\nTract 1\nTract 2\nTract 3\n", ["name"]),
        ("county name,v\nNew Kent,1\nLos Angeles,2\n", ["county name", "v"]),
        ("My title\ntract name,v\nTract 1,5\nTract 2,6\nTract 3,7\n", ["tract name", "v"]),
        ('"Title"\n"id","v"\n"a",2\n"b",3\n', ["id", "v"]),
        ("Area\tCounts\nname\t2010\t2020\nA\t1\t2\nB\t3\t4\n", ["name", "2010", "2020"]),
        ("area name\tv\nNew Kent\t2\nLos Angeles\t4\nSource: a census\n", ["area name", "v"]),
        ("id,v\n1,5,\n2,6,\n", ["id", "v"]),
        ("Year,2011\n\nid,x\na,1\nb,2\n", ["id", "x"]),
        ("id,x,c\na,1,2\nb,2,3\n", ["id", "x", "c"]),
    ],
)
def test_what_only_resembles_spaces_or_row_names(read, text, names):
    assert list(read(text)) == names


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,rate\n1,28,1\n2,4,5\n3,115,2\n", "more fields"),
        ("name,pop\nBibb, Alabama,5\nLee, Texas,6\n", "more fields"),
        ("GEOID,name,pop\n01003,Bibb,5\n01005,Lee,6\n35013,Luna, NM,7\n", "line 4.*more fields"),
        ("id a b\n1 2 3\n2 5\n3 4 5\n4 6 7\n", "columns are unknown: 3"),
        ("id name b\n1 Lee 3\n2 New Kent 5\n3 Bibb 5\n4 Ash 7\n", "contain spaces"),
    ],
)
def test_lines_whose_columns_are_in_doubt_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_row_names_that_are_ids_are_reported(read):
    with pytest.warns(GraphsegWarning, match="row names"):
        table = read("a\tb\nE01\t5\t6\nE02\t7\t8\n")
    assert table.to_dict("list") == {"column_1": ["E01", "E02"], "a": [5, 7], "b": [6, 8]}


def test_row_names_after_a_spreadsheet_padded_the_header(read):
    with pytest.warns(GraphsegWarning, match="row names"):
        assert read("FIPS,v,\n1,37001,5\n2,37003,6\n")["v"].tolist() == [5, 6]
    assert read("id,v,\n1,10,a\n2,20,b\n")["v"].tolist() == [10, 20]


ROWS = "".join(f"9900{k};Place {k};{k}1;{k}2;{k}3;{k}4\n" for k in range(1, 7))
YEARS = ["2010 all", "2010 poor", "2020 all", "2020 poor"]


@pytest.mark.parametrize(
    ("header", "line", "names"),
    [
        ("Cod;Name;Year\nCod;Name;2022\nCod;Name;a;b;c;d\n", None, list("abcd")),
        ("Cod;Name;Year\nCod;Name;2022\nCod;Name;a;b;c;d\n", 1, list("abcd")),
        ("Cod;Name;Year\nCod;Name;2022\nCod;Name;a;b;c;d\n", 2, list("abcd")),
        ("Cod;Name;Year\nCod;Name;1991;2000;2010;2022\n", None, ["1991", "2000", "2010", "2022"]),
        ("Cod;Name;People;;;\n;;1991;2000;2010;2022\n", None, ["1991", "2000", "2010", "2022"]),
        ("Cod;Name;Race;;;\n;;a;b;c;d\n", None, list("abcd")),
        ("Cod;Name;2010;;2020;\n;;all;poor;all;poor\n", None, YEARS),
        ("Cod;Name;2010;2010;2020;2020\n;;all;poor;all;poor\n", None, YEARS),
        (";;2010;;2020;\nCod;Name;all;poor;all;poor\n", None, YEARS),
        ("Title\nCod;Name;W;;B;\n;;m;w;m;w\n", None, ["W m", "W w", "B m", "B w"]),
    ],
)
def test_a_header_of_several_lines(read, header, line, names):
    table = read(header + ROWS, header=line)
    assert list(table) == ["Cod", "Name", *names]
    assert table[names[1]].tolist() == [12, 22, 32, 42, 52, 62]


@pytest.mark.parametrize("sign", "#*")
@pytest.mark.parametrize("rows", [4, 400])
@pytest.mark.parametrize("value", ["b{}", "{}"])
def test_a_comment_never_ends_the_table(read, sign, rows, value):
    lines = [f"a{k},{value.format(k)}" for k in range(rows)]
    lines[-2:-2] = [f"{sign} the south", f"{sign} one, two, three"]
    assert read("\n".join(["id,v", *lines]))["id"].tolist() == [f"a{k}" for k in range(rows)]


def test_a_quoted_cell_may_go_on_with_a_sign(read):
    assert read('id,note\n1,"a\n* b"\n2,c\n3,d\n')["note"].tolist() == ["a\n* b", "c", "d"]
    assert read("unit,v\n#1,5\n#2,6\n#3,7\n")["v"].tolist() == [5, 6, 7]


@pytest.mark.parametrize(
    ("text", "message", "rows"),
    [
        ("name,v\na,1\n*b,2\nc,3\nd,4\n", "read as rows: 3", 4),
        ("name,v,w\na,1,1\n#b,2\nc,3,1\nd,4,1\n", "comments .* could be data: 3", 3),
        ("from,to\na,b\n# b,c\nc,d\nd,e\n", "comments .* could be data: 3", 3),
        ("name,v\na,1\nb,2\n\nIsle of Wight,\n", "could be areas: 5", 2),
        ("id,v\na,1\nb,2\n\nid,w\na,3\nb,4\nc,5\n", "above its header.*data: 2, 3", 3),
    ],
)
def test_a_line_that_could_be_data_is_reported(read, text, message, rows):
    with pytest.warns(GraphsegWarning, match=message):
        assert len(read(text)) == rows
