import json
import shutil
import zipfile
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import shapely
import xarray

import graphseg as gs
from graphseg.estimators.mcmc import Variable
from graphseg.io.atomic import sha256
from graphseg.io.fits import stored
from graphseg.io.fits.archive import Archive
from tests.estimators.mcmc.toy_sampler import Autoregression, fit_toy


@pytest.fixture(scope="module")
def fit():
    shapes = gpd.GeoSeries([shapely.box(k, 0, k + 1, 1) for k in range(5)], crs=3857)
    graph = gs.WeightedGraph(
        sp.diags_array([[1, 2, 0, 0.5], [1, 2, 0, 3.0]], offsets=[1, -1]),
        ids=Autoregression().coords["area"],
        data=pd.DataFrame({"name": list("=é$<b"), "mixed": [1, "a", None, [2], {"k": 1.5}]}),
        geometry=shapes,
        name="strip",
    )
    plain = fit_toy(graph=graph, rng=1, memory="105kB")
    extra = {"half": plain.posterior["level"].astype("float16"), "up": plain.posterior["level"] > 0}
    posterior = plain.posterior.assign(extra, dict.fromkeys(extra, Variable()), {"spare": [1, "a"]})
    details = {"waic": np.float64(3.5), "limit": np.inf}
    return replace(
        plain,
        posterior=posterior,
        options={"terms": ["mixed"]},
        details=details,
        arrays={"x": np.eye(2)},
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_everything_comes_back(fit, tmp_path):
    gs.save_fit(fit, tmp_path / "new" / "fit")
    back = gs.load_fit(tmp_path / "new" / "fit")
    for name, draws in fit.posterior.draws.items():
        np.testing.assert_array_equal(back.posterior[name], draws, strict=True)
    for name, table in fit.tables.items():
        pd.testing.assert_frame_equal(back.tables[name], table, check_exact=True)
    for part in ("variables", "field_stride", "convergence", "run"):
        assert getattr(back.posterior, part) == getattr(fit.posterior, part)
    assert list(back.posterior.coords["spare"]) == [1, "a"]
    assert (back.options, back.details) == (fit.options, fit.details)
    np.testing.assert_array_equal(back.arrays["x"], np.eye(2))
    assert (back.graph.adjacency != fit.graph.adjacency).nnz == 0 and back.graph.name == "strip"
    pd.testing.assert_frame_equal(back.graph.data, fit.graph.data)
    assert back.graph.geometry.equals(fit.graph.geometry) and back.graph.geometry.crs == 3857


def test_other_tools_open_the_files(fit, tmp_path):
    gs.save_fit(fit, tmp_path)
    with xarray.open_datatree(tmp_path / "posterior.nc") as tree:
        effect = tree["posterior_fields"]["effect"].sel(area="03")
        np.testing.assert_array_equal(effect, fit.posterior["effect"][:, :, 3])
    header = (tmp_path / "parameters.csv").read_text().partition("\n")[0]
    assert header.startswith("name,mean,sd,lower,median,upper,ess_bulk,rhat")
    assert gpd.read_file(tmp_path / "areas.gpkg")["id"].tolist() == list(fit.graph.ids)
    run = json.loads((tmp_path / "run.json").read_text(), parse_constant=pytest.fail)
    assert (run["format_version"], run["seed"], run["converged"]) == (2, 1, True)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"a": [1.5, np.nan]}, index=pd.Index([(0, 1), "x"], tupleize_cols=False)),
        pd.DataFrame([[1, 2]], columns=["a", "a"], index=pd.MultiIndex.from_tuples([("k", 2)])),
        pd.DataFrame([[1, 2]], columns=pd.MultiIndex.from_tuples([("a", 1), ("a", 2)])),
        pd.DataFrame({3: pd.Categorical(["b", "a"], ["b", "a"], True), "n": pd.array([1, None])}),
        pd.DataFrame({"a": np.empty(0)}),
    ],
)
def test_odd_tables_come_back(frame, tmp_path):
    with Archive(tmp_path / "a.zip", "w") as archive:
        archive.put_frame("table", frame)
    with Archive(tmp_path / "a.zip") as archive:
        pd.testing.assert_frame_equal(archive.frame("table"), frame)


def test_columns_that_parquet_lacks_are_kept_as_plain_values(tmp_path):
    columns = {"band": pd.cut([1], [0, 2]), "rare": pd.arrays.SparseArray([3]), "z": [1j]}
    with Archive(tmp_path / "a.zip", "w") as archive:
        archive.put_frame("table", gpd.GeoDataFrame(columns, geometry=[shapely.Point(1, 2)]))
    with Archive(tmp_path / "a.zip") as archive:
        assert archive.frame("table").iloc[0].tolist() == ["(0, 2]", 3, "1j", "POINT (1 2)"]


def test_a_new_result_replaces_the_old_and_keeps_the_users_files(fit, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "areas.csv").write_text("mine too")
    with pytest.warns(gs.GraphsegWarning, match="kept as areas.kept-1.csv"):
        gs.save_fit(fit, tmp_path)
    gs.save_fit(replace(fit, graph=None), tmp_path)
    files = contents(tmp_path)
    assert (files["notes.txt"], files["areas.kept-1.csv"]) == (b"mine", b"mine too")
    assert "areas.gpkg" not in files and len(files) == 7


def test_an_interrupted_save_changes_nothing(fit, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    gs.save_fit(fit, tmp_path)
    before = contents(tmp_path)
    monkeypatch.setattr(stored, "write_draws", interrupt)
    with pytest.raises(KeyboardInterrupt):
        gs.save_fit(fit_toy(rng=2), tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("run.json", lambda text: text.replace(b'_version": 2', b'_version": 3'), "Upgrade"),
        ("run.json", lambda text: text.replace(b'"fit"', b'"os.system"'), "not a fit"),
        ("run.json", lambda text: text[:40], "not a saved fit"),
        ("fit.zip", lambda text: text[:-99], "damaged"),
        ("posterior.nc", lambda text: text[:9999], "damaged"),
    ],
)
def test_damaged_folders_are_explained(fit, tmp_path, name, damage, message):
    gs.save_fit(replace(fit, graph=None), tmp_path)
    (tmp_path / name).write_bytes(damage((tmp_path / name).read_bytes()))
    with pytest.raises(gs.InputError, match=message):
        gs.load_fit(tmp_path)


def test_a_pickled_array_is_refused(fit, tmp_path):
    gs.save_fit(replace(fit, graph=None), tmp_path)
    with (
        zipfile.ZipFile(tmp_path / "fit.zip", "a") as archive,
        pytest.warns(UserWarning, match="Duplicate name"),
        archive.open("arrays/0.npy", "w") as member,
    ):
        np.save(member, np.array([{}]), allow_pickle=True)
    manifest = json.loads((tmp_path / "run.json").read_text())
    manifest["sha256"]["fit.zip"] = sha256(tmp_path / "fit.zip")
    (tmp_path / "run.json").write_text(json.dumps(manifest))
    with pytest.raises(gs.InputError, match="damaged.*allow_pickle"):
        gs.load_fit(tmp_path)


@pytest.mark.parametrize("name", ["fit.zip", "posterior.nc"])
def test_one_changed_bit_is_noticed(fit, tmp_path, name):
    gs.save_fit(fit, tmp_path)
    content = bytearray((tmp_path / name).read_bytes())
    content[len(content) // 2] ^= 1
    (tmp_path / name).write_bytes(content)
    with pytest.raises(gs.InputError, match=f"{name} differs from the checksum"):
        gs.load_fit(tmp_path)


@pytest.mark.parametrize("has_shapes", [True, False])
def test_a_saved_fit_holds_only_the_columns_that_it_used(fit, tmp_path, has_shapes):
    data = dict.fromkeys(["NAME", "deaths", "longitude", "latitude", "unsuppressed"], range(5))
    shapes = fit.graph.geometry if has_shapes else None
    data["contact"] = "nurse@example.org"
    graph = gs.WeightedGraph(fit.graph.adjacency, ids=fit.graph.ids, data=data, geometry=shapes)
    gs.save_fit(replace(fit, graph=graph, options={"count": "deaths"}), tmp_path)
    placing = [] if has_shapes else ["longitude", "latitude"]
    assert list(gs.load_fit(tmp_path).graph.data) == ["NAME", "deaths", *placing]
    for content in contents(tmp_path).values():
        assert b"unsuppressed" not in content and b"contact" not in content


def test_only_an_answer_to_another_question_is_kept_beside_the_folder(fit, tmp_path):
    again = replace(fit_toy(graph=fit.graph, rng=2), options=fit.options, arrays=fit.arrays)
    gs.save_fit(again, tmp_path / "fit")
    gs.save_fit(fit, tmp_path / "fit")
    assert [path.name for path in tmp_path.iterdir()] == ["fit"]
    before = contents(tmp_path / "fit")
    elsewhere = fit.tables | {"areas": fit.areas.iloc[:3]}
    for other in {"options": {"count": "b"}}, {"tables": elsewhere}, {"arrays": {"x": np.ones(2)}}:
        with pytest.warns(gs.GraphsegWarning, match="another question"):
            gs.save_fit(replace(fit, **other), tmp_path / "fit")
        shutil.rmtree(tmp_path / "fit")
        (tmp_path / "fit.earlier").rename(tmp_path / "fit")
        assert contents(tmp_path / "fit") == before
