"""The coefficient file: round trips, the stored sample, and damage."""

import json
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest
import small
from hypothesis import given, settings
from hypothesis import strategies as st

import pypsa_regfreq as rf
from pypsa_regfreq.coefficients import Constraint
from pypsa_regfreq.files import size_limits

SAMPLE = Path(__file__).parent / "data" / "coefficients_v1.json"
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)

numbers = st.floats(allow_nan=False, allow_infinity=False)
names = st.text(min_size=1, max_size=8) | st.sampled_from(["[\n1]", '"[[', "\\", "Côte"])
anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | names | st.just(10**400),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(names, inner, max_size=2),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("coefficients") / "rows.json"


def sample():
    return json.loads(SAMPLE.read_text())


def load(path, content):
    path.write_text(json.dumps(content))
    return rf.Coefficients.load(path)


def places(content, place=()):
    if isinstance(content, dict | list):
        for key in content if isinstance(content, dict) else range(len(content)):
            yield (*place, key)
            yield from places(content[key], (*place, key))


@st.composite
def coefficients(draw):
    regions = draw(st.lists(names, min_size=1, max_size=3, unique=True))
    services = [rf.Service(name=f"s{s}") for s in range(draw(st.integers(1, 2)))]
    by_region = st.tuples(*[numbers] * len(regions))
    row = st.builds(
        Constraint,
        limit=st.sampled_from(["rocof", "nadir", "qss", "range"]),
        exact=st.booleans(),
        loss=numbers,
        inertia=by_region,
        response=st.tuples(*[by_region] * len(services)),
        damping=by_region,
        constant=numbers,
    )
    spans = [sorted(map(abs, draw(st.tuples(numbers, numbers)))) for _ in regions]
    loss = {"name": draw(names), "region": regions[0], "loss": spans[0]}
    loss["rows"] = draw(st.lists(row, max_size=2))
    loss["intervals"] = [{"start": 0, "end": 10, "rows": [draw(row)]}] * draw(st.integers(0, 1))
    contingency = rf.Contingency(region=regions[0], loss=1)
    return rf.Coefficients(
        method=draw(st.sampled_from(["planes", "paper", "uniform"])),
        seed=draw(st.integers(0)),
        spec=rf.SecuritySpec(contingencies=[contingency], services=services, qss_max=None),
        regions=regions,
        stiffness=[draw(by_region) for _ in regions],
        range={"inertia": spans, "response": [spans] * len(services), "demand": spans},
        losses=[loss],
    )


@settings(seeded, max_examples=40)
@given(coefficients())
def test_a_round_trip_changes_nothing(path, original):
    original.save(path)
    assert rf.Coefficients.load(path) == original


def test_the_first_version_opens_whole():
    assert rf.Coefficients.load(SAMPLE).model_dump(mode="json") == sample()


def test_the_first_version_drives_the_hook():
    n, hook = small.add_region(small.base()), rf.FrequencySecurity(SAMPLE)
    small.solve(n, hook)
    # H·R >= f0·delivery·PL² / (4·nadir_max) = 140,625. Two units reach only 1,000 × 100.
    assert small.units(n) == [3]
    assert 140_625 / 1500 <= n.generators_t.pfr["gas"].item() <= 1.03 * 140_625 / 1500
    assert rf.verify(n, hook.spec).secure


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_on_windows_is_the_same(path, encoding):
    path.write_text(SAMPLE.read_text(), encoding=encoding, newline="\r\n")
    assert rf.Coefficients.load(path) == rf.Coefficients.load(SAMPLE)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (["version"], 3, "format version 3.*Upgrade"),
        (["version"], "1", "no valid format version"),
        (["format"], "other", "not a coefficient file"),
        (["regions"], ["a", "a"], "listed twice"),
        (["regions"], ["a"], "one entry for each region"),
        (
            ["regions"],
            list(map(str, range(size_limits.REGIONS + 1))),
            f"at most {size_limits.REGIONS}",
        ),
        (["losses", 0, "region"], "z", "region that is not listed"),
        (["losses", 0, "rows", 0, "inertia", 0], float("nan"), "rows.0.inertia.0 is nan"),
        (["losses", 0, "rows", 0, "response"], [], "one entry for each service"),
        (["losses", 0, "interval"], [], "Did you mean 'intervals'"),
        (["range", "demand", 0], [2, 1], "end below its start"),
    ],
)
def test_damage_is_named(path, place, value, message):
    content = sample()
    reduce(getitem, place[:-1], content)[place[-1]] = value
    with pytest.raises(rf.InputError, match=message):
        load(path, content)


def test_no_key_of_the_rows_can_go_missing_unnoticed(path):
    for *outer, key in places(sample()["losses"]):
        if isinstance(key, str) and outer[-1] != "margins":
            content = sample()
            del reduce(getitem, outer, content["losses"])[key]
            with pytest.raises(rf.InputError, match=f"damaged.*{key}"):
                load(path, content)


def opens_or_is_refused(path):
    try:
        loaded = rf.Coefficients.load(path)
    except rf.InputError as error:
        assert path.name in str(error)
    else:
        size = len(loaded.regions) * (2 + len(loaded.spec.services)) + 2
        assert all(row.vector.shape == (size,) for loss in loaded.losses for row in loss.all_rows)


@settings(seeded, max_examples=300)
@given(st.sampled_from(list(places(sample()))), anything)
def test_any_value_anywhere_opens_or_is_refused(path, place, value):
    content = sample()
    reduce(getitem, place[:-1], content)[place[-1]] = value
    path.write_text(json.dumps(content))
    opens_or_is_refused(path)


@seeded
@given(st.integers(0, SAMPLE.stat().st_size - 3), st.integers(0, 200), st.binary(max_size=6))
def test_damaged_bytes_open_or_are_refused(path, start, length, patch):
    data = SAMPLE.read_bytes()
    path.write_bytes(data[:start] + patch + data[start + length :])
    opens_or_is_refused(path)
    path.write_bytes(data[:start])
    with pytest.raises(rf.InputError):
        rf.Coefficients.load(path)


def test_limits_on_size_nesting_and_rows(path, monkeypatch):
    with path.open("wb") as file:
        file.truncate(size_limits.COEFFICIENT_BYTES + 1)
    with pytest.raises(rf.InputError, match="larger than the limit of 64 MiB"):
        rf.Coefficients.load(path)
    path.write_text("[" * 100_000)
    with pytest.raises(rf.InputError, match="nests deeper"):
        rf.Coefficients.load(path)
    monkeypatch.setattr(size_limits, "COEFFICIENT_ROWS", 3)
    with pytest.raises(rf.InputError, match="rows are more than the limit of 3"):
        rf.Coefficients.load(SAMPLE)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(rf.InputError, match="Cannot read the coefficient file .*absent.json"):
        rf.FrequencySecurity(tmp_path / "absent.json")
