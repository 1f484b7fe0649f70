"""A spec as people first write it is accepted, or the error gives the fix in their words."""

import re

import numpy as np
import pytest

from pypsa_regfreq import Contingency, Corridor, InputError, SecuritySpec, Service, read_spec

LOSS = Contingency(region="West", loss=75)
TIE = Corridor(region0="West", region1="7", reactance=40, voltage=275)
FULL = SecuritySpec(contingencies=[LOSS], services=[Service(name="ffr")], corridors=[TIE])
TEXT = """services = ["ffr"]
[[contingencies]]
region = "West"
loss = 75
[[corridors]]
region0 = 'West'
region1 = 7
reactance = 400e-1
voltage = 275
"""


@pytest.mark.parametrize(
    ("losses", "services", "corridors"),
    [
        (LOSS, "ffr", TIE),
        ([Contingency("West", np.int64(75))], [Service("ffr")], [Corridor("West", 7, 40, 275)]),
        (("West", 75), ["ffr "], ("West", "7", 40, 275)),
        ([("West", 75)], Service(name="ffr"), [("West", "7", 40, 275)]),
        ({"region": "West", "loss": 75}, {"name": "ffr"}, dict(TIE)),
    ],
)
def test_short_forms_mean_the_same(losses, services, corridors):
    assert SecuritySpec(losses, services=services, corridors=corridors) == FULL


@pytest.mark.parametrize(
    ("attempt", "fix"),
    [
        (lambda: SecuritySpec(LOSS, damping=1), "give 0.01. For 1% for each 1% of frequency"),
        (lambda: SecuritySpec(LOSS, damping=1.5, frequency=60), "per unit), give 0.025"),
        (lambda: SecuritySpec(LOSS, nadir_max=0), "None (false in a file) turns it off"),
        (lambda: SecuritySpec(LOSS, LOSS), "by name, as in SecuritySpec(contingencies="),
        (lambda: SecuritySpec(), "contingencies is missing"),
        (lambda: SecuritySpec("nuclear"), "rf.Contingency(generator='nuclear')"),
        (lambda: SecuritySpec({"West": 75}), "rf.Contingency(region='South', loss=150)"),
        (lambda: SecuritySpec([LOSS, {"region": "a", "los": 1}]), "contingency 2: unknown key"),
        (lambda: SecuritySpec(LOSS, services=[LOSS]), "Write each like rf.Service("),
        (lambda: Service("fast reserve"), "as in 'fast_reserve'"),
        (lambda: Service("ffr", delivery=500), "Give both in seconds"),
        (lambda: Contingency("West", "75 MW"), "loss is '75 MW'. Give a plain number"),
        (lambda: Contingency("West", -75), "Give a number above 0"),
        (lambda: Contingency("West", region="East"), "give each value once"),
        (lambda: Contingency(generator=["a", "b"]), "Give one name"),
        (lambda: Corridor("West", "East", 40), "voltage is missing"),
        (lambda: setattr(LOSS, "loss", 80), "cannot be changed. Make a new one"),
    ],
)
def test_errors_give_the_fix(attempt, fix):
    with pytest.raises(InputError, match=re.escape(fix)) as caught:
        attempt()
    assert "Input should" not in str(caught.value)


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "spec.toml").write_text(text, "utf-8")
        return read_spec(tmp_path / "spec.toml")

    return read


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.replace(" ", "\xa0"),
        TEXT.replace(" = ", "\u202f\uff1d\u3000").replace("-", "\u2212"),
        re.sub(r"'(\w+)'", "\u2018\\1\u2019", re.sub(r'"(\w+)"', "“\\1”", TEXT)),
        TEXT.replace('"West"', '"West”'),
        "\ufeff" + TEXT.replace("[[", "\ufeff[[").replace("75\n", "75\u200b\n"),
        f"```toml\n{TEXT}```\n",
    ],
    ids=["plain", "no-break", "wide", "curly", "half curly", "invisible", "fence"],
)
def test_a_spec_from_a_word_processor(read, text):
    assert read(text) == FULL


def test_names_in_a_mended_file_stay_exact_and_a_stray_space_is_shown(read, caplog):
    spec = read('[[contingencies]]\ngenerator =\xa0"St\xa0John\u2019s"\n')
    assert spec.contingencies[0].generator == "St\xa0John\u2019s"
    assert r"'St\xa0John" in caplog.text


def test_a_syntax_error_quotes_its_line(read):
    with pytest.raises(InputError, match="line 4.*'loss = 75 MW'.*without units"):
        read(TEXT.replace("75\n", "75 MW\n"))
