"""The synthetic year, GB 2030 and the four-region ring."""

import logging

import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx

from pypsa_regfreq.cases import gb
from pypsa_regfreq.cases.synthetic import synthetic_year
from pypsa_regfreq.errors import InputError

PLUGIN_COLUMNS = ["inertia_constant", "pfr_max", "pfr_slope", "start_up_time", "unit_min_down_time"]

# Statistics of measured GB series, April 2021 to March 2022, with demand rescaled to 20-60 GW.
DEMAND_BY_MONTH = [42.7, 41.8, 39.0, 37.1, 35.4, 33.5, 33.1, 32.5, 33.9, 36.1, 40.6, 41.2]
DEMAND_BY_UTC_HOUR = [
    *(27.8, 27.2, 26.3, 25.8, 26.2, 29.1, 34.2, 38.7, 41.5, 43.2, 44.1, 44.6),
    *(44.2, 43.3, 42.5, 42.9, 44.4, 45.0, 44.0, 42.1, 39.5, 36.0, 31.8, 28.7),
]
WIND = {
    "wind_cf_england": {
        "mean, sd, max": [0.370, 0.276, 0.905],
        "autocorrelation": (0.994, 0.557),
        "ramps": [0.030, 0.054, 0.093, 0.126, 0.196, 0.259],
        "months": [0.45, 0.70, 0.37, 0.26, 0.30, 0.21, 0.20, 0.30, 0.25, 0.50, 0.46, 0.49],
    },
    "wind_cf_scotland": {
        "mean, sd, max": [0.281, 0.241, 0.901],
        "autocorrelation": (0.993, 0.513),
        "ramps": [0.028, 0.053, 0.094, 0.129, 0.196, 0.238],
        "months": [0.46, 0.58, 0.29, 0.17, 0.19, 0.20, 0.08, 0.14, 0.20, 0.37, 0.41, 0.31],
    },
}


@pytest.fixture(scope="module")
def year():
    return synthetic_year()


@pytest.fixture(scope="module")
def network():
    return gb.gb2030()


def hourly(demand, wind=0.0):
    hours = pd.date_range("2030-06-01", periods=len(demand), freq="h", name="timestamp")
    return pd.DataFrame(
        {"demand_mw": demand, "wind_cf_england": wind, "wind_cf_scotland": wind}, index=hours
    )


def test_the_synthetic_year_is_fixed_by_its_seed(year):
    assert year.index.equals(pd.date_range("2030-01-01", "2030-12-31 23:00", freq="h"))
    assert year.sum().tolist() == approx([326318990.0, 3261.8417, 2464.3222], abs=1e-6, rel=0)
    assert not year.equals(synthetic_year(seed=1))


def test_synthetic_demand_has_the_measured_statistics(year):
    demand = year.demand_mw / 1000
    weekend = demand.index.day_of_week >= 5
    assert (demand.min(), demand.max()) == (20, 60)
    assert [demand.mean(), demand.std()] == approx([37.21, 8.66], abs=0.15)
    assert demand.groupby(weekend).mean().tolist() == approx([38.47, 34.07], abs=0.2)
    assert [demand.autocorr(1), demand.autocorr(24)] == approx([0.959, 0.943], abs=0.005)
    assert demand.groupby(demand.index.month).mean().tolist() == approx(DEMAND_BY_MONTH, abs=0.2)
    assert demand.groupby(demand.index.hour).mean().tolist() == approx(DEMAND_BY_UTC_HOUR, abs=0.5)


@pytest.mark.parametrize("column", WIND)
def test_synthetic_wind_has_the_measured_statistics(year, column):
    wind, measured = year[column], WIND[column]
    assert wind.min() >= 0
    assert [wind.mean(), wind.std(), wind.max()] == approx(measured["mean, sd, max"], abs=0.005)
    assert wind.autocorr(1) == approx(measured["autocorrelation"][0], abs=0.002)
    assert wind.autocorr(24) == approx(measured["autocorrelation"][1], abs=0.05)
    assert [wind.diff(h).std() for h in (1, 2, 4, 6, 12, 24)] == approx(measured["ramps"], rel=0.12)
    assert wind.groupby(wind.index.month).mean().tolist() == approx(measured["months"], abs=0.005)


def test_synthetic_series_move_together_as_the_measured_ones_do(year):
    assert year.corr().to_numpy()[np.triu_indices(3, 1)] == approx([0.183, 0.246, 0.622], abs=0.02)


def test_gb_has_the_tabled_fleet(network):
    thermal = network.generators.query("inertia_constant > 0")
    assert (thermal.p_nom / thermal.p_nom_mod).to_dict() == {
        "England nuclear": 4,
        "England CCGT": 80,
        "England OCGT": 25,
        "Scotland CCGT": 20,
        "Scotland OCGT": 5,
    }
    costs = ["stand_by_cost", "marginal_cost", "start_up_cost"]
    columns = ["committable", "p_nom_mod", "p_min_pu", *costs, "min_up_time", *PLUGIN_COLUMNS]
    table = {
        "nuclear": [False, 1800, 1, 0, 10, 0, 0, 5, 0, 0, 0, 0],
        "CCGT": [True, 500, 0.5, 4500, 46, 10_000, 4, 5, 50, 0.5, 4, 1],
        "OCGT": [True, 100, 0.5, 3000, 200, 0, 0, 5, 20, 0.5, 0, 0],
    }
    assert thermal[columns].to_numpy().tolist() == [table[kind] for kind in thermal.carrier]
    assert network.carriers.co2_emissions[list(table)].tolist() == [0, 0.368, 0.833]


def test_gb_splits_demand_and_wind_across_one_corridor(network, year):
    assert network.buses.region.tolist() == ["England", "Scotland"]
    assert network.buses.v_nom.tolist() == [400, 400]
    assert network.lines[["x", "s_nom"]].to_numpy().tolist() == [[50, 7500]]
    np.testing.assert_allclose(network.loads_t.p_set, np.outer(year.demand_mw, [0.9, 0.1]))
    wind = network.generators.query("carrier == 'wind'")
    assert wind.p_nom.tolist() == [30_000, 30_000]
    np.testing.assert_array_equal(network.generators_t.p_max_pu[wind.index], year[list(WIND)])


def test_gb_is_consistent_and_survives_netcdf(network, tmp_path, caplog):
    network.export_to_netcdf(tmp_path / "gb.nc")
    loaded = pypsa.Network(tmp_path / "gb.nc")
    caplog.clear()
    with caplog.at_level(logging.WARNING):
        loaded.consistency_check()
    assert not caplog.records
    assert "synthetic" in loaded.name
    assert loaded.meta["synthetic"] is True
    assert loaded.buses.region.tolist() == ["England", "Scotland"]
    assert loaded.generators[PLUGIN_COLUMNS].notna().all(axis=None)
    assert loaded.generators[PLUGIN_COLUMNS].equals(network.generators[PLUGIN_COLUMNS])


def test_plain_pypsa_finds_the_schedule_worked_out_by_hand():
    n = gb.gb2030(hourly([27_200.0] * 4 + [70_000.0] * 4 + [5000.0]))
    status = n.optimize(log_to_console=False, include_objective_constant=False, mip_rel_gap=0)
    assert status == ("ok", "optimal")
    online = n.generators_t.status.filter(like="CCGT").sum(axis=1)
    assert online.tolist() == approx([40] * 4 + [100] * 4 + [0])
    output = n.generators_t.p.T.groupby(n.generators.carrier).sum()
    assert output.loc["load shedding"].tolist() == approx([0] * 4 + [9800] * 4 + [0], abs=1e-6)
    assert output.loc["surplus"].tolist() == approx([0] * 8 + [-2200], abs=1e-6)
    ccgt, ocgt = 500 * 46 + 4500, 100 * 200 + 3000
    running = 9 * 7200 * 10 + 4 * 40 * ccgt + 4 * (100 * ccgt + 30 * ocgt)
    # PyPSA takes one unit of each cluster to be on already.
    starts = 98 * 10_000
    assert n.objective == approx(running + starts + 4 * 9800 * 30_000 + 2200 * 100, abs=1)


def test_demand_is_rescaled_only_on_request(tmp_path):
    series = hourly([20_000.0, 25_000.0, 40_000.0], wind=0.25)
    series.to_csv(tmp_path / "series.csv")
    as_given = gb.gb2030(tmp_path / "series.csv")
    assert as_given.loads_t.p_set.sum(axis=1).tolist() == approx([20_000, 25_000, 40_000])
    assert as_given.meta["synthetic"] is False
    assert "synthetic" not in as_given.name
    rescaled = gb.gb2030(series, demand_range=np.array([20_000, 60_000]))
    assert rescaled.loads_t.p_set.sum(axis=1).tolist() == approx([20_000, 30_000, 60_000])
    assert series.demand_mw.max() == 40_000


@pytest.mark.parametrize(
    "bounds", [(6e4, 2e4), (2e4, 2e4), (0, 6e4), (2e4, np.inf), (np.nan, 6e4), (2e4,), 2e4, "26"]
)
def test_a_bad_demand_range_is_refused(bounds):
    with pytest.raises(InputError, match="demand_range is .* least and the greatest"):
        gb.gb2030(demand_range=bounds)


def test_flat_demand_cannot_be_rescaled():
    with pytest.raises(InputError, match="30,000 MW in every hour"):
        gb.gb2030(hourly([30_000.0] * 3), demand_range=(20_000, 60_000))


def test_reading_options_need_a_series():
    with pytest.raises(InputError, match="timezone.*no series"):
        gb.gb2030(timezone="Europe/London")


def test_gb_spec_names_the_losses():
    def losses(*choice):
        return [(c.region, c.loss, c.inertia) for c in gb.gb_spec(*choice).contingencies]

    assert losses("england") == [("England", 1800, 9000)]
    assert losses("Scotland") == [("Scotland", 800, 0)]
    assert losses() == losses("england") + losses("scotland")
    with pytest.raises(InputError, match="Did you mean 'england'"):
        gb.gb_spec("englnd")


def test_four_regions_are_copies_of_england_in_a_ring():
    n = gb.four_regions(hourly([30_000.0, 40_000.0], wind=0.5))
    assert (n.lines.bus0 + n.lines.bus1).tolist() == ["AB", "BC", "CD", "DA"]
    assert n.loads_t.p_set.to_numpy().tolist() == [[27_000] * 4, [36_000] * 4]
    inertia = n.generators.eval("inertia_constant * p_nom").groupby(n.generators.bus).sum()
    assert inertia.tolist() == [5 * (7200 + 40_000 + 2500)] * 4
    losses = [(c.region, c.loss, c.inertia) for c in gb.four_regions_spec().contingencies]
    assert losses == [(region, 1800, 9000) for region in n.buses.region]


@pytest.mark.parametrize("name", ["gb2031.nc", "../pyproject.toml"])
def test_only_shipped_files_are_found(name):
    with pytest.raises(InputError, match="not among the shipped files in .*networks"):
        gb.shipped(name)
