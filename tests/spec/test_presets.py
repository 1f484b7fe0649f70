"""Presets give an operator's limits, in Python and in a spec file."""

from pathlib import Path

import pytest

import pypsa_regfreq as rf

LOSS = rf.Contingency("FR", 3000)
# Nadir and settled limits of Regulation 2017/1485, Annex III, in Hz.
ANNEX = {"gb": (0.8, 0.5), "Continental": (0.8, 0.2), "nordic": (1, 0.5), "IRELAND": (1, 0.5)}


@pytest.mark.parametrize("name", ANNEX)
def test_a_preset_has_its_operators_limits(name):
    spec = rf.SecuritySpec.preset(name, [LOSS])
    assert (spec.nadir_max, spec.qss_max) == ANNEX[name]
    assert spec.rocof_max == (None if name == "nordic" else 1)


def test_a_file_of_version_2_starts_from_its_preset_and_overrides_it():
    spec = rf.read_spec(Path(__file__).parents[1] / "data" / "spec_v2.toml")
    services = [rf.Service("pfr", delivery=30)]
    changes = {"rocof_max": None, "damping": 0.02}
    given = {"qss_max": 0.2, "zenith_max": 0.8, "rocof_window": 0.5, "swing_damping": 0.05}
    assert spec == rf.SecuritySpec([LOSS], services=services, **given, **changes)
    assert spec == rf.SecuritySpec.preset("continental", contingencies=[LOSS], **changes)


def test_slips_are_named(tmp_path):
    def read(text):
        (tmp_path / "spec.toml").write_text(text)
        rf.read_spec(tmp_path / "spec.toml")

    loss = '[[contingencies]]\nregion = "FR"\nloss = 3000\n'
    for attempt, message in (
        (lambda: rf.SecuritySpec.preset("nordics", [LOSS]), "Did you mean 'nordic'"),
        (lambda: rf.SecuritySpec.preset("gb"), "contingencies .* at least 1"),
        (lambda: rf.SecuritySpec.preset("gb", [LOSS], nadir=1), "Did you mean 'nadir_max'"),
        (lambda: read(f'preset = "texas"\n{loss}'), "spec.toml.* no preset 'texas'.* 'gb'"),
        (lambda: read(f'{loss}preset = "gb"'), "'preset' stands under .* Move it"),
    ):
        with pytest.raises(rf.InputError, match=message):
            attempt()
