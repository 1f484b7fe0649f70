"""The plots, the CSV files, and the page as a browser shows it."""

import csv
import os
import shutil

import numpy as np
import pandas as pd
import pypsa
import pytest
from matplotlib.text import Text
from playwright.sync_api import sync_playwright

import pypsa_regfreq as rf
from pypsa_regfreq import report
from pypsa_regfreq.report import style, tightness
from pypsa_regfreq.report.tables import write_csv
from pypsa_regfreq.report.timeline import Timeline

SCRIPT = "<script>document.title='ran'</script><img src=x>"


def schedule(units, snapshots=None):
    """A chain of regions with 100 MW of load, and `units` of 500 MWs and 10 MW of response."""
    n = pypsa.Network()
    status = pd.DataFrame(units, dtype=float)
    hours = pd.date_range("2030-01-01", periods=len(status), freq="h")
    n.set_snapshots(hours if snapshots is None else snapshots)
    regions = list(status)
    n.add("Bus", regions, v_nom=400)
    if len(regions) > 1:
        n.add("Line", regions[1:], bus0=regions[:-1], bus1=regions[1:], x=500, s_nom=1000)
    n.add("Load", regions, bus=regions, p_set=100)
    plant = {"committable": True, "p_nom": 1000, "p_nom_mod": 100, "marginal_cost": 50}
    n.add("Generator", regions, bus=regions, carrier="gas", inertia_constant=5, pfr_max=10, **plant)
    n.generators_t.status = status.set_axis(n.snapshots)
    n.generators_t.p = 0 * n.generators_t.status + 100
    n.generators_t["pfr"] = 10 * n.generators_t.status
    return n


def spec(*regions, **limits):
    """Losses of 20 MW, whose RoCoF is 1 Hz/s divided by the units online there."""
    losses = [rf.Contingency(region=region, loss=20) for region in regions]
    return rf.SecuritySpec(contingencies=losses, **limits)


def drawn(axes, line=0):
    return list(axes.lines[line].get_ydata()[:-1])


def words(figure):
    """Return all the text of a figure, once it has been drawn."""
    figure.draw_without_rendering()
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible()]


def band(axes, position):
    heights = axes.collections[position].get_paths()[0].vertices[:, 1]
    return heights.min(), heights.max()


@pytest.fixture(scope="module")
def secure():
    return rf.verify(schedule({"N": [8, 5, 10], "S": [4, 8, 5]}), spec("N", "S"))


def test_services_are_drawn_by_region_with_units(secure):
    inertia, response = report.plot_services(secure).axes
    assert (inertia.get_ylabel(), response.get_ylabel()) == ("MWs", "MW")
    assert drawn(inertia, 0) == [4000, 2500, 5000]
    assert drawn(response, 1) == [40, 80, 50]


def test_dispatch_counts_links_on_their_ac_side_and_charging_below_zero():
    n = schedule({"N": [8]})
    n.add("Bus", "fuel", carrier="gas")
    n.add("Generator", "well", bus="fuel", p_nom=99)
    n.add("Link", "engine", bus0="fuel", bus1="N", p_nom=99, efficiency=0.4)
    n.add("StorageUnit", "battery", bus="N", p_nom=20)
    n.generators_t.p["well"] = 50.0
    n.links_t.p0["engine"] = 50.0
    n.storage_units_t.p["battery"] = -20.0
    axes = report.plot_dispatch(rf.verify(n, spec("N"))).axes[0]
    labels = [text.get_text() for text in axes.get_legend().get_texts()]
    assert sorted(labels) == ["battery", "demand", "engine", "gas"]
    assert (band(axes, 2)[0], band(axes, -1)[1], drawn(axes)) == (-20, 120, [100])


def test_curtailment_shows_shedding_only_where_there_is_some():
    n = schedule({"N": [8, 8]})
    n.add("Generator", "wind", bus="N", p_nom=50, p_max_pu=[1, 0.2])
    n.add("Generator", "load shedding", bus="N", p_nom=1e6, sign=1e-3)
    n.generators_t.p["load shedding"] = [0.0, 60_000]
    n.generators_t.p["N"] = [100.0, 40]
    curtailed, shed = report.plot_curtailment(rf.verify(n, spec("N"))).axes
    assert (drawn(curtailed), drawn(shed)) == ([50, 10], [0, 60])
    assert len(report.plot_curtailment(rf.verify(n, spec("N"), n.snapshots[:1])).axes) == 1


def test_margins_show_slack_binding_and_broken_limits():
    limits = {"rocof_max": 0.25, "nadir_max": None, "qss_max": None}
    verification = rf.verify(schedule({"N": [8, 4, 2, 0]}), spec("N", **limits))
    figure = report.plot_margins(verification)
    rocof, binding = figure.axes
    assert drawn(rocof) == pytest.approx([0.125, 0, -0.25, np.nan], nan_ok=True)
    assert list(binding.collections[0].get_array()[0]) == [1, 2, 3, 3]
    assert {"unbounded", "broken", "RoCoF after\nN 20 MW"} <= set(words(figure))


def test_one_bad_hour_in_a_year_is_not_averaged_away():
    units = np.full(8760, 8)
    units[24 * 100 + 5] = 2
    verification = rf.verify(schedule({"N": units}), spec("N", rocof_max=0.25))
    margins = drawn(report.plot_margins(verification).axes[0])
    assert (len(margins), margins[99], margins[100]) == pytest.approx((365, 0.125, -0.25))
    assert drawn(report.plot_services(verification).axes[0])[100] == (23 * 4000 + 1000) / 24


def test_steps_are_expected_values_and_worst_cases_over_scenarios():
    timeline = Timeline(pd.RangeIndex(2), probabilities=[0.75, 0.25])
    values = np.array([[4.0], [8], [12], [0]])
    assert timeline.mean(values).ravel().tolist() == [6, 6]
    assert timeline.least(values).ravel().tolist() == [4, 0]


def test_long_series_are_averaged_by_their_hours():
    timeline = Timeline(pd.RangeIndex(1000), hours=np.tile([1, 3], 500))
    assert set(timeline.mean(np.tile([0.0, 8], 500)[:, None]).ravel()) == {6}


def test_the_worst_event_of_each_loss_is_drawn_worst_first():
    n = schedule({"N": [8, 5, 10], "S": [4, 8, 5]})
    verification = rf.verify(n, spec("N", "S", rocof_max=0.22, nadir_max=2))
    assert tightness.worst_events(verification, 4) == [(0, 1), (1, 0)]
    figure = report.plot_worst_event(verification)
    assert (
        "BROKEN: the RoCoF in S is 0.2500 Hz/s (limit 0.22 Hz/s)"
        in figure.subfigs[0].get_suptitle()
    )
    nadir = verification.table.loc[(n.snapshots[0], "S 20 MW", "S"), "nadir"]
    assert min(drawn(figure.axes[0], 1)) == pytest.approx(50 - nadir, abs=1e-3)


@pytest.mark.parametrize("units", [{"N": [0]}, {"N": [0], "S": [10]}])
def test_a_loss_where_there_is_no_inertia_does_not_look_harmless(units):
    figure = report.plot_worst_event(rf.verify(schedule(units), spec("N")))
    assert any(text.startswith("No inertia is left") for text in words(figure))


def test_a_trace_has_its_limits_and_its_rate_of_fall():
    limits = spec("N", frequency=60)
    event = rf.simulate(
        schedule({"N": [1]}), limits, limits.contingencies[0], {"N": 3000}, {"pfr": {"N": 40}}
    )
    frequency, rate = report.plot_trace(event.trace(), limits).axes
    # Without damping the nadir is f0·PL²·delivery / (4·H·R).
    assert min(drawn(frequency)) == pytest.approx(60 - 60 * 20**2 * 10 / (4 * 3000 * 40))
    assert drawn(rate)[0] == pytest.approx(60 * 20 / (2 * 3000), abs=1e-3)
    # It comes when the response meets the loss.
    assert frequency.texts[0].get_text() == "nadir: 0.500 Hz below 60 Hz, at 5.0 s"
    assert frequency.collections[0].get_offsets()[0].tolist() == pytest.approx([5, 59.5])
    assert drawn(frequency, 1) + drawn(rate, 1) == pytest.approx([59.2, 1])


def test_prices_have_the_unit_of_their_product():
    prices = pd.DataFrame({("inertia", "N"): [0.5, np.nan], ("pfr", "N"): [7.0, 9]})
    inertia, response = report.plot_prices(prices, "GBP").axes
    assert inertia.get_ylabel() == "GBP per MWs and hour"
    assert (response.get_ylabel(), drawn(response)) == ("GBP per MW and hour", [7, 9])
    with pytest.raises(rf.InputError, match=r"\(product, region\)"):
        report.plot_prices(prices["pfr"])


def test_names_are_plain_text_in_plots():
    names = ["_north", r"$\nonsense^$"]
    n = schedule(dict.fromkeys(names, [8, 8]), snapshots=["$a_$", "b"])
    shown = words(report.plot_schedule(rf.verify(n, spec(*names))))
    assert {"_north", r"\$\nonsense^\$", r"\$a_\$"} <= set(shown)


def test_sixteen_regions_are_all_named_and_told_apart():
    names = [f"R{i}" for i in range(16)]
    verification = rf.verify(schedule(dict.fromkeys(names, [8, 4])), spec("R0"))
    inertia = report.plot_services(verification).axes[0]
    assert [label.get_text() for label in inertia.get_yticklabels()] == names
    assert inertia.collections[0].get_array().tolist() == [[4000, 2000]] * 16
    assert "all 16 regions" in words(report.plot_margins(verification))
    lines = report.plot_worst_event(verification).axes[0].lines[:16]
    assert len({line.get_color() for line in lines}) == 16


def test_figures_show_in_notebooks_and_save_without_pyplot(secure, tmp_path):
    figure = report.plot_dispatch(secure)
    assert figure.canvas.manager is None
    assert figure._repr_png_().startswith(b"\x89PNG")
    style.save_figure(figure, tmp_path / "dispatch.svg")
    with pytest.raises(rf.InputError, match="Did you mean 'png'"):
        style.save_figure(figure, tmp_path / "dispatch.pngg")
    assert [path.name for path in tmp_path.iterdir()] == ["dispatch.svg"]
    assert "<svg" in (tmp_path / "dispatch.svg").read_text()


def test_csv_keeps_formulas_as_text_and_numbers_as_numbers(tmp_path):
    rows = pd.MultiIndex.from_tuples([(-1, "=cmd()"), (2, "ok\r=1")], names=["+n", None])
    columns = {"@a": [-1.5, 2], "b": ["-1+1", -3], -4: pd.Categorical(["\t=1", " =1"])}
    frame = pd.DataFrame(columns, rows)
    before = frame.copy()
    write_csv(frame, tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [
            ["'+n", "", "'@a", "b", "-4"],
            ["-1", "'=cmd()", "-1.5", "'-1+1", "'\t=1"],
            ["2", "ok\r=1", "2.0", "-3", "' =1"],
        ]
    pd.testing.assert_frame_equal(frame, before)


def test_csv_keeps_headers_of_two_levels_as_text(tmp_path):
    verification = rf.verify(schedule({"=cmd()": [8]}), spec("=cmd()"))
    write_csv(verification.response, tmp_path / "table.csv")
    table = pd.read_csv(tmp_path / "table.csv", header=[0, 1], index_col=0)
    assert table.to_dict() == {("pfr", "'=cmd()"): {"2030-01-01": 80}}


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    if chromium is None and "CI" not in os.environ:
        pytest.skip("Chromium is not installed")
    assert chromium is not None, "CI must install Chromium"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        yield browser
        browser.close()


def visit(browser, path):
    """Open a page offline, and return it with the addresses that it asked for."""
    page, requests = browser.new_page(offline=True), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    return page, [url for url in requests if not url.startswith("data:")]


def test_the_page_in_a_browser(browser, tmp_path):
    n = schedule({SCRIPT: [8, 2, 8], "=cmd()": [8, 8, 8]})
    n.meta = {"regfreq": {"method": "uniform"}, "synthetic": True, "currency": "<b>"}
    verification = rf.verify(n, spec(SCRIPT, "=cmd()", rocof_max=0.25))
    prices = pd.DataFrame({("inertia", SCRIPT): [0, 0.5, 0]}, n.snapshots)
    path = tmp_path / "report.html"
    report.write_report(verification, path, prices, title=f"</title>{SCRIPT}")

    page, requests = visit(browser, path)
    text = page.inner_text("body")
    assert requests == [path.as_uri()]
    assert text.startswith("INSECURE: a limit is broken in 1 of 3 snapshots.")
    assert page.locator("dd").first.inner_text() == "30,000 <b>"
    assert verification.explain() in text
    assert "single-frequency baseline" in text
    assert "synthetic" in text
    assert page.locator("h2").all_inner_texts() == [
        *("What fails first", "Limits and margins", "Worst events", "Inertia and response"),
        *("Dispatch", "Curtailment", "Prices", "Settings"),
    ]
    assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [1200] * 8
    assert page.locator("script, b").count() == 0
    assert page.title().startswith(f"</title>{SCRIPT}")
    assert page.locator("tbody th").all_inner_texts()[:2] == [f"{SCRIPT} 20 MW", SCRIPT]
    assert page.locator("td.broken").first.inner_text() == "-0.2500"
    assert "\t0.5000\t0.25\t-0.2500" in text
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_page_of_a_secure_schedule_with_scenarios_and_periods(browser, tmp_path):
    n = schedule({"N": [8, 8]})
    n.investment_periods = [2030, 2040]
    n.set_scenarios({"low": 0.5, "high": 0.5})
    report.write_report(rf.verify(n, spec("N")), tmp_path / "report.html")
    page, _ = visit(browser, tmp_path / "report.html")
    text = page.inner_text("body")
    assert text.startswith("SECURE: every region keeps every limit after every loss, in 8 snap")
    assert page.locator("dd").first.inner_text().strip() == "20,000"
    assert "expected values over 2 scenarios" in text
    assert not any(word in text for word in ("baseline", "synthetic", "Prices", "fails"))


def test_the_page_of_one_idle_snapshot_without_limits(tmp_path):
    n = schedule({"N": [0]}, snapshots=["now"])
    n.loads["p_set"] = 0.0
    n.generators_t.p *= 0
    limits = spec("N", rocof_max=None, nadir_max=None, qss_max=None)
    report.write_report(rf.verify(n, limits), tmp_path / "report.html")
    assert "<h1>NOT TESTED" in (tmp_path / "report.html").read_text()


def test_each_service_has_its_own_panel_and_column():
    n = schedule({"N": [8, 4]})
    n.generators[["shed_max", "shed_cost"]] = 5.0, 2.0
    n.generators_t["shed"] = 3 * n.generators_t.status
    services = [rf.Service(name="pfr"), rf.Service(name="shed", delivery=1)]
    verification = rf.verify(n, spec("N", services=services))
    _, slow, fast = report.plot_services(verification).axes
    assert (drawn(slow), drawn(fast)) == ([80, 40], [24, 12])
    summary = report.summarise(verification)
    assert summary.cost == 10_000 + 2 * 36
    assert summary.regions.loc["N", ["pfr", "shed response", "shed"]].tolist() == [60, 18, 0]
