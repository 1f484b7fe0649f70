"""Reading, checks, spelling help and the manual all follow from the table of attributes."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import small

import pypsa_regfreq as rf
from pypsa_regfreq.system import read_system
from pypsa_regfreq.system.attributes import ATTRIBUTES, Attribute

INPUTS = [a for g in ATTRIBUTES.values() if g.status == "Input" for a in g.for_services(["pfr"])]


def read(attribute, *cells):
    return attribute.read(pd.DataFrame({attribute.name: pd.Series(cells, dtype=object)}), "Link")


def test_cells_are_read_as_netcdf_and_csv_give_them_back():
    number, flag = Attribute("x", default=7), Attribute("x", type="boolean")
    assert read(number, 2, "3.5", "", None, np.nan).tolist() == [2, 3.5, 7, 7, 7]
    np.testing.assert_equal(read(flag, True, " false", 1.0, 0, ""), [1, 0, 1, 0, np.nan])
    assert number.read(pd.DataFrame(index=["a"]), "Link").tolist() == [7]


@pytest.mark.parametrize(
    "attribute", [a for a in INPUTS if a.type != "string"], ids=lambda a: a.name
)
def test_each_column_refuses_what_its_type_and_bounds_forbid(attribute):
    wrong = ["some", np.inf, attribute.lower - 1, attribute.upper + 1]
    for cell in [*wrong, *[0.5] * (attribute.type != "float")]:
        with pytest.raises(rf.InputError, match=attribute.name):
            read(attribute, 1, cell)
    assert read(attribute, 1).tolist() == [1]


def test_each_column_is_offered_for_a_near_miss():
    n = small.base()
    n.add("Store", "tank", bus="a")
    for attribute in INPUTS:
        component = next(
            c for c in ("Generator", "Store", "Bus") if c in attribute.components.split()
        )
        table = n.components[component].static
        table[misspelt := attribute.name.upper()] = 1.0
        with pytest.raises(rf.InputError, match=f"Did you mean '{attribute.name}'"):
            read_system(n, small.spec())
        del table[misspelt]


def test_a_fleet_holds_every_column_of_its_providers():
    (fleet,) = read_system(small.base(inertia_cost=0.25), small.spec()).fleets
    assert fleet.columns["inertia_cost"].tolist() == [0.25]
    assert fleet[:0].columns["{service}_cost"].shape == (1, 0)


def test_the_manual_shows_the_table_as_it_is():
    script = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "write_columns.py"))
    text = script["PAGE"].read_text(encoding="utf-8")
    assert text == script["page"](), "run docs/write_columns.py"
    assert all(f"| `{attribute.name}` |" in text for attribute in INPUTS)
