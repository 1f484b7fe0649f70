"""Regions and their coupling, read from real kinds of grid."""

import logging

import numpy as np
import pandas as pd
import pytest
import small
from pytest import approx
from small import add_condenser, add_gas, add_island, add_reserve, units

import pypsa_regfreq as rf
from pypsa_regfreq.system import read_system


def stiffness(n, **changes):
    return read_system(n, small.spec(**changes)).stiffness


def ohms(n, **changes):
    """The reactance at 400 kV between the first two regions."""
    return -2 * np.pi * 400**2 / stiffness(n, **changes)[0, 1]


def test_parallel_circuits_line_types_transformers_and_inactive_lines():
    n = small.add_region(small.base(), x=60)
    n.add("Line", "second", bus0="b", bus1="a", x=30, s_nom=1000)
    n.add("Line", "open", bus0="a", bus1="b", x=1, active=False)
    before = small.contents(n)
    assert ohms(n) == approx(20)
    assert small.contents(n) == before

    kind = "Al/St 240/40 4-bundle 380.0"
    n.add("Line", "typed", bus0="a", bus1="b", type=kind, length=100, num_parallel=2, s_nom=1000)
    typed = n.line_types.x_per_length[kind] * 100 / 2
    assert ohms(n) == approx(1 / (1 / 20 + 1 / typed))

    # The inertia of region b stands behind a transformer and a 132 kV line.
    n.add("Bus", ["low", "plant"], v_nom=132)
    n.buses["region"] = ["a", "b", "b", "b"]
    n.add("Transformer", "step", bus0="b", bus1="low", x=0.1, s_nom=800)
    n.add("Line", "spur", bus0="low", bus1="plant", x=2, s_nom=1000)
    add_gas(n, "plant")
    expected = 1 / (1 / 20 + 1 / typed) + 0.1 * 400**2 / 800 + 2 * (400 / 132) ** 2
    assert ohms(n) == approx(expected)

    corridor = rf.Corridor(region0="a", region1="b", reactance=10, voltage=200)
    assert ohms(n, corridors=[corridor]) == approx(40)


def chain(reactances, regions):
    n = small.empty()
    for k, region in enumerate(regions):
        n.add("Bus", f"bus {k}", v_nom=400, region=region)
        add_condenser(n, f"bus {k}")
    for k, x in enumerate(reactances):
        n.add("Line", f"line {k}", bus0=f"bus {k}", bus1=f"bus {k + 1}", x=x, s_nom=1000)
    return n


def test_regions_of_many_buses_couple_between_their_centres():
    # Half of a transfer crosses each inner line, which thus counts a quarter.
    assert ohms(chain([8, 50, 12], "aabb")) == approx(8 / 4 + 50 + 12 / 4)


def test_suggested_regions_part_at_the_weak_lines_and_others_draw_a_warning(caplog):
    n = chain([1, 80, 1, 1, 90], "abbbbc")
    add_reserve(n, "bus 0")
    with caplog.at_level(logging.WARNING, "pypsa_regfreq"):
        rf.fit(n, small.spec(loss=10, rocof_max=None))
        assert "do not move together" in caplog.text
        caplog.clear()
        n.buses["region"] = rf.suggest_regions(n, 3)
        assert pd.factorize(n.buses.region)[0].tolist() == [0, 0, 1, 1, 1, 2]
        losses = [rf.Contingency(region="Region 1", loss=10)]
        rf.fit(n, small.spec(contingencies=losses, rocof_max=None))
        assert "do not move together" not in caplog.text
    with pytest.raises(rf.InputError, match="Ask for 1 to 6"):
        rf.suggest_regions(n, 7)


def test_sixty_hertz_many_buses_and_an_island_behind_a_dc_link():
    n = small.base()
    n.add("Bus", "plant", v_nom=20)
    n.add("Transformer", "step", bus0="a", bus1="plant", x=0.1, s_nom=500)
    n.generators.loc["gas", "bus"] = "plant"
    add_condenser(n, add_island(n, "abroad", load=0), p_nom=10_000)
    add_reserve(n, "abroad", pfr_cost=0.0)
    n.add("Link", "cable", bus0="abroad", bus1="a", p_nom=500, p_min_pu=-1)
    n.add("Bus", "hydrogen", carrier="H2")
    n.add("Link", "electrolysis", bus0="a", bus1="hydrogen", p_nom=100, efficiency=0.5)
    n.add("Load", "industry", bus="hydrogen", p_set=20)
    n.buses["region"] = ["a", "a", "abroad", None]
    verification = rf.optimize(n, small.hook(n, frequency=60))
    # 60 MW needs 1,800 MWs at 60 Hz, and neither inertia nor response crosses the cable.
    assert (units(n), round(n.objective, 2)) == ([4], 2120)
    assert verification.table["rocof"].tolist() == approx([60 * 60 / (2 * 2000), 0])
    assert verification.operation.demand.tolist() == [[200, 0]]


def test_grids_without_a_clear_coupling_are_refused():
    n = small.add_region(small.base(), x=0)
    with pytest.raises(rf.InputError, match="Line 'a-b' has no positive reactance"):
        stiffness(n)
    n.lines["active"] = False
    n.buses["region"] = "a"
    with pytest.raises(rf.InputError, match="Region 'a' spans separate AC islands"):
        stiffness(n)
    n.buses["region"] = ["a", np.nan]
    with pytest.raises(rf.InputError, match="region of bus 'b'"):
        stiffness(n)
