"""Checkpoints of each format version resume. tests/stored_run.py made the samples."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import stored_run
from pytest import approx
from stored_run import OPTIONS, STORED

import pypsa_regfreq as rf

DATA = Path(__file__).parents[2] / "data"


@pytest.mark.slow
@pytest.mark.parametrize(("sample", "priced"), [("v1_storage", False), ("v2", True)])
def test_a_run_with_storage_and_a_plan_resumes(sample, priced, tmp_path):
    folder = Path(shutil.copytree(DATA / f"checkpoint_{sample}", tmp_path / "run"))
    header = folder / "checkpoint/run.json"
    columns = json.loads(header.read_text())["columns"]
    rows = np.vstack([np.load(part)["rows"] for part in sorted(folder.glob("checkpoint/*.npz"))])
    other = stored_run.case()
    other.generators.loc["new", "p_nom_opt"] += 1
    other.storage_units["state_of_charge_initial"] += 1
    with pytest.raises(rf.InputError, match="what differs: network, first state"):
        rf.rolling_horizon(other, out=folder, resume=True, **OPTIONS)

    def case():
        n = stored_run.case()
        if not priced:  # as RTS-GMLC, which has gained this column since version 1
            n.generators["transient_reactance"] = 0.3
        return n

    n = case()
    rf.rolling_horizon(n, out=folder, resume=True, **OPTIONS)
    level, prices = n.stores_t.e["cells"].to_numpy(), n.buses_t.marginal_price["a"]
    assert level[:STORED].tolist() == rows[:, columns.index("Store-e: cells")].tolist()
    assert level == approx(np.r_[44, 0.99 * level[:-1]] - n.stores_t.p["cells"].to_numpy())
    assert 0.99 * level[-1] == approx(44)  # what the stored first snapshot opened with
    assert prices.notna().tolist() == [priced] * STORED + [True] * (len(prices) - STORED)
    assert json.loads(header.read_text())["version"] == 2

    again = case()
    rf.rolling_horizon(again, out=folder, resume=True, **OPTIONS)
    assert again.buses_t.marginal_price.equals(n.buses_t.marginal_price)
