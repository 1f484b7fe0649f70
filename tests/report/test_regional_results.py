"""Flows, units, prices and the map; the CSV tables; and results in a notebook."""

import numpy as np
import pandas as pd
import pytest
import small
from matplotlib.colors import to_hex

import pypsa_regfreq as rf
from pypsa_regfreq import report
from pypsa_regfreq.optimization.schedule_file import REPORTS, TABLES
from pypsa_regfreq.report import margin_map, page_tables, panels, regional_plots, style

LIMITS = {"rocof_max": 1.0, "nadir_max": None, "qss_max": None, "damping": 0.01}


def written():
    """Region a, of two buses, sends 150 MW and then 50 MW to b, and 30 MW to the island <c>."""
    n = small.base(load=100, wind=[400, 200])
    n.meta["currency"] = "EUR"
    n.add("Bus", ["a2", "b", "<c>"], v_nom=400)
    n.buses["region"] = ["a", "a", "b", "<c>"]
    n.buses[["x", "y"]] = [(0, 50), (2, 50), (1, 52), (5, 51)]
    n.add("Line", ["inner", "out", "back"], bus0=["a", "a", "b"], bus1=["a2", "b", "a2"], x=50)
    n.lines["s_nom"], n.lines["s_max_pu"] = [999.0, 200, 400], 0.5
    n.add("Link", "cable", bus0="<c>", bus1="a", p_nom=60, p_min_pu=-0.5)
    n.add("Load", "b", bus="b", p_set=small.series(n, [200, 150]))
    n.add("Load", "c", bus="<c>", p_set=30)
    small.add_gas(n, "b")
    small.add_condenser(n, "<c>", 100, p_nom_extendable=True, p_nom_opt=400, capital_cost=2)
    output = {"gas": [200, 100], "wind": [80, 80], "b gas": [50, 100]}
    small.write(n, p=output, status={"gas": [4, 2], "b gas": [1, 2]}, pfr={"gas": [60, 40]})
    small.write(n, "lines", p0={"inner": [50, 10], "out": [100, 40], "back": [-50, -10]})
    small.write(n, "links", p0={"cable": -30})
    small.write(n, "buses", marginal_price={"a": 10, "a2": 99, "b": [30, 10], "<c>": 10})
    return n


@pytest.fixture(scope="module")
def result():
    return rf.verify(written(), small.spec(**LIMITS))


def test_the_tables_hold_the_schedule_with_its_units(result, tmp_path):
    report.write_tables(result, tmp_path / TABLES)
    read = {path.stem: pd.read_csv(path) for path in (tmp_path / TABLES).iterdir()}
    assert {f"{TABLES}/{name}.csv" for name in read} == {r for r in REPORTS if "/" in r}
    assert read["dispatch"]["Generator b gas (MW)"].tolist() == [50, 100]
    assert read["units_online"]["gas"].tolist() == [4, 2]
    assert read["response"]["pfr: Generator gas (MW)"].tolist() == [60, 40]
    flows = read["flows"].iloc[0, 1:].to_dict()
    assert flows == {
        **{"a to b: flow (MW)": 150, "a to b: least (MW)": -300, "a to b: greatest (MW)": 300},
        "a to <c> (link): flow (MW)": 30,
        "a to <c> (link): least (MW)": -60,
        "a to <c> (link): greatest (MW)": 30,
    }
    a = read["regions"].query("region == 'a'")
    assert a["inertia before the loss (MWs)"].tolist() == [2000, 1000]
    assert a["curtailment (MW)"].tolist() == [320, 120]
    assert a["energy price (EUR per MWh)"].tolist() == [10, 10]  # a2 has no load
    assert read["capacity"].iloc[0, -3:].tolist() == [100, 400, 800]
    rocof = read["limits"].query("region == 'a' and quantity == 'rocof'").iloc[0]
    assert rocof[["value", "limit", "margin"]].tolist() == pytest.approx([1.5, 1, -0.5])
    assert rocof[["unit", "snapshot"]].tolist() == ["Hz/s", "2030-01-01 01:00:00"]


def test_the_released_columns_come_first_and_the_limits_follow(result):
    released = "loss inertia response rocof nadir qss rocof_margin nadir_margin qss_margin secure"
    table = result.table
    assert list(table) == [*released.split(), "rocof_limit", "nadir_limit", "qss_limit"]
    assert (table["rocof_limit"] - table["rocof"]).equals(table["rocof_margin"])
    assert np.isposinf(table["nadir_limit"]).all()


def test_a_full_branch_shows_although_its_tie_has_room(result):
    assert page_tables.ties(result).rows[1:] == [
        ["a → b", "100", "300", "50", "50"],
        ["a → <c> (link)", "30", "60", "100", "100"],
    ]
    ac, _ = regional_plots.plot_flows(result).axes
    assert [line.get_ydata()[0] for line in ac.lines] == [-300, 300]


def test_plots_by_region(result):
    units = regional_plots.plot_units_online(result).axes[0]
    assert [list(line.get_ydata()[:2]) for line in units.lines] == [[4, 2], [1, 2], [0, 0]]
    share = regional_plots.plot_curtailment_share(result).axes[1]
    assert list(share.lines[0].get_ydata()[:2]) == [80, 60]
    a, b, _ = regional_plots.plot_dispatch_by_region(result).axes
    assert (a.dataLim.ymin, a.dataLim.ymax, b.lines[0].get_ydata()[0]) == (-30, 280, 200)


def test_the_map_marks_what_is_broken_and_needs_coordinates(result):
    axes = margin_map.plot_margin_map(result).axes[0]
    assert {"a\n-50.0%", "<c>\nnot reached"} <= {text.get_text() for text in axes.texts}
    colours = [to_hex(colour) for colour in axes.collections[-1].get_facecolors()]
    assert (colours[0], colours[3]) == (style.BROKEN.lower(), "#ffffff")
    n = written()
    n.buses[["x", "y"]] = 0.0
    assert margin_map.plot_margin_map(rf.verify(n, small.spec(**LIMITS))) is None


@pytest.mark.parametrize(("gas", "kept"), [("brown", True), (style.COLOURS[1], False)])
def test_a_carrier_never_has_the_colour_of_a_region(gas, kept):
    n = written()
    n.carriers["color"] = ["black", gas, "cyan"]
    colours = panels.carrier_colours(rf.verify(n, small.spec(**LIMITS)))
    assert (colours["gas"] == gas) == kept
    assert not set(style.FILLS) & {*style.COLOURS, style.BROKEN}


def test_rises_and_splits_are_named_for_what_they_are():
    contingencies = [rf.Contingency("a", surplus=20), rf.Contingency(split=["b"])]
    spec = small.spec(contingencies=contingencies, zenith_max=0.5, damping=0.01)
    result = rf.verify(written(), spec)
    rows = report.summary.limit_table(report.summarise(result), whole=True).rows
    surplus = {row[2] for row in rows if row[0] == contingencies[0].label}
    assert surplus == {"RoCoF (Hz/s)", "settled rise (Hz)", "zenith (Hz)"}
    # Region b loses 150 MW with 500 MWs online.
    assert [contingencies[1].label, "b", "RoCoF (Hz/s)", "7.5000", "1", "-6.5000"] in rows


def test_results_are_tables_in_a_notebook_and_names_stay_text():
    spec = small.spec(contingencies=[rf.Contingency("<c>", 20)], **LIMITS)
    result = rf.verify(n := written(), spec)
    simulation = rf.simulate(n, spec, spec.contingencies[0], {"<c>": 2000})
    for shown in (result, report.summarise(result), simulation):
        html = shown._repr_html_()
        assert "<c>" not in html and "&lt;c&gt;" in html
        assert all(part in html.lower() for part in ("<table", ">margin<", ">0.25", ">0.75"))
