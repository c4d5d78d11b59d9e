import numpy as np
import pandas as pd
import pytest

import graphseg as gs
from graphseg.estimators import cre
from graphseg.estimators.cre.simulation import _hadamard
from graphseg.estimators.cre.terms import GROUPS, by_group


def test_the_composite_beats_both_parts_and_its_margins_cover(country, estimates):
    sampled = estimates.details["sample_size"] > 0
    truth = country.truth[by_group("true")][sampled].to_numpy()
    rmse = {
        kind: np.sqrt(((estimates.details[by_group(kind)][sampled] - truth) ** 2).mean()).to_numpy()
        for kind in ("direct", "synthetic", "composite")
    }
    assert (rmse["composite"] < np.minimum(rmse["direct"], rmse["synthetic"])).all()
    for column, group in zip(truth.T, GROUPS, strict=True):
        error = (estimates.tracts[f"PRED{group}_PE"][sampled] - 100 * column).abs()
        assert 0.86 < (error <= estimates.tracts[f"PRED{group}_PM"][sampled]).mean() < 0.94
    np.testing.assert_allclose(
        estimates.counties["POPUNI"], country.county_truth["POPUNI"], atol=0.5
    )


def test_the_simulated_replicates_measure_the_sampling_error(country, estimates):
    np.testing.assert_array_equal(_hadamard() @ _hadamard().T, 80 * np.eye(80))
    tracts = estimates.details[estimates.details["sample_size"] > 25]
    errors = tracts[by_group("direct")].to_numpy() - country.truth.loc[tracts.index].iloc[:, 1:]
    # A ratio's variance from about 15 households is low by roughly a tenth.
    claimed = tracts[by_group("variance")].to_numpy().mean() / (errors**2).to_numpy().mean()
    assert 0.85 < claimed < 1.05


def test_the_layer_check_finds_the_planted_pattern_and_no_other(estimates):
    check = cre.check_layers(estimates)
    assert (check["p_rand"] < 0.01).all() and (check["I"] < check["upper"]).all()
    table = estimates.details[estimates.details["sample_size"] > 0].copy()
    places = ["latitude", "longitude"]
    table[places] = np.random.default_rng(0).permutation(table[places].to_numpy())
    assert (cre.check_layers(cre.composite(table))["p_rand"] > 0.01).all()


def test_summary_tables(estimates):
    tables, d = cre.summary_tables(estimates), estimates.details.query("sample_size > 0")
    assert tables["standard_errors"].loc["3+", "mean_gvf"] == pytest.approx(
        (d["gvf_3"] ** 0.5).mean()
    )
    assert tables["estimates"].loc["0", "median_direct"] == d["direct_0"].median()
    cvs = (d["mse_3"] ** 0.5 / d["composite_3"])[d["direct_3"] > 0]
    assert tables["cvs"].loc["3+", "p75_composite"] == pytest.approx(cvs.quantile(0.75))


def test_pumas_give_synthetic_only_estimates(country):
    inputs = dict(country.inputs)
    tracts = inputs.pop("centers")["GEO_ID"]
    homes = inputs["persons"]["GEO_ID"].astype(str)
    inputs["persons"] = inputs["persons"].drop(columns="GEO_ID")
    inputs["persons"] = inputs["persons"].assign(STATE=homes.str[:2], PUMA=homes.str[3].astype(int))
    with pytest.raises(gs.InputError, match="tract_to_puma"):
        cre.run(**inputs)
    pumas = pd.DataFrame({"GEO_ID": tracts, "PUMA5CE": "0000" + tracts.str[12]})
    with pytest.warns(gs.GraphsegWarning, match="synthetic only"):
        ours = cre.run(**inputs, tract_to_puma=pumas).estimates
    assert set(ours.tracts["method"]) == set(ours.counties["method"]) == {"synthetic only"}
    assert ours.counties["PRED3_PM"].isna().all()
    whole, highest = gs.report.result_page(ours).findings
    top = ours.tracts.query("POPUNI >= 100")["PRED3_PE"].nlargest(1)
    assert f"highest in area {top.index[0][9:]} ({top.item():.0f}%)" in highest
    assert "give or take" not in whole and "no margin of error" in highest
    truth = np.average(country.truth["true_3"], weights=country.truth["POPUNI"])
    assert ours.nation["PRED3_PE"].item() == pytest.approx(100 * truth, abs=0.6)


@pytest.mark.filterwarnings("ignore::graphseg.GraphsegWarning")
def test_from_files_in_the_published_layouts(tmp_path, census_tables, residents, cli):
    for name, table in census_tables.items():
        labels = pd.DataFrame(
            [["Geography", *["!!Total"] * (table.shape[1] - 1)]], columns=table.columns
        )
        product = "PL" if len(name) == 2 else "DHC"
        pd.concat([labels, table]).to_csv(
            tmp_path / f"DECENNIAL{product}2020.{name}-Data.csv", index=False
        )
    tracts, rng = sorted(set(residents["tract"])), np.random.default_rng(0)
    centers = pd.DataFrame({"GEOID": tracts, "INTPTLAT": [40, 40.1, 41], "INTPTLON": -90})
    centers.to_csv(tmp_path / "centers.csv", index=False)
    homes = pd.DataFrame({"SERIALNO": [f"2023HU{i}" for i in range(90)], "GEO_ID": tracts * 30})
    homes = homes.assign(RMSP=6, LNGI=1, VEH=[0, 1, 1] * 30, HISPEED=[2, 1, 1] * 30)
    homes.to_csv(tmp_path / "psam_h17.csv", index=False)
    persons = pd.DataFrame({"SERIALNO": homes["SERIALNO"].repeat(2).to_numpy()})
    persons = persons.assign(
        AGEP=40, POVPIP=300, SCHL=21, WKHP=40, WKWN=52, HICOV=1, RAC1P=1, HISP=1
    )
    persons["DIS"] = rng.choice([1, 2], 180)
    weights = pd.DataFrame(
        rng.integers(50, 99, (180, 81)), columns=["PWGTP"] + [f"PWGTP{r}" for r in range(1, 81)]
    )
    persons = pd.concat([persons, weights], axis=1)
    persons[:100].to_csv(tmp_path / "psam_pusa.csv", index=False)
    persons[100:].to_csv(tmp_path / "psam_pusb.csv", index=False)

    assert cli("cre", "run", tmp_path, "--out", tmp_path / "out", "--draws", 100).status == 0
    details = pd.read_csv(tmp_path / "out/details.csv")
    inside = residents[residents["residence"].isin([0, 3, 4, 6, 7])]
    assert details["POPUNI"].tolist() == inside.groupby("tract").size().tolist()
    assert details["sample_size"].tolist() == [60] * 3
    assert details["direct_0"].iloc[0] == 0 and details["direct_3"].iloc[1:].tolist() == [0, 0]
    (tmp_path / "DECENNIALDHC2020.PCT18H-Data.csv").unlink()
    assert "census tables PCT18H" in cli("cre", "run", tmp_path, "--out", tmp_path / "out").stderr
