import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pypsa_regfreq.errors import InputError
from pypsa_regfreq.files import size_limits
from pypsa_regfreq.readers.spec import read_spec
from pypsa_regfreq.spec import Contingency, Corridor, SecuritySpec, Service

V1 = Path(__file__).parents[1] / "data" / "spec_v1.toml"
LOSS = '[[contingencies]]\nregion = "north"\nloss = 60\n'
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=60)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("spec") / "spec.toml"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_spec(path)

    return read


def test_version_1_is_read_in_full():
    assert read_spec(V1) == SecuritySpec(
        rocof_max=0.5,
        nadir_max=0.75,
        qss_max=None,
        frequency=60,
        damping=0.01,
        contingencies=[
            Contingency(region="01", loss=1800, inertia=9000.5),
            Contingency(generator="nuclear"),
            Contingency(link="interconnector", name="Import from Sør"),
        ],
        services=[Service(name="pfr"), Service(name="ffr", delay=0.25, delivery=1, duration=900)],
        corridors=[Corridor(region0="01", region1="NA", reactance=50, voltage=400)],
    )


def test_a_limit_of_zero_stays_on(read):
    assert read("qss_max = 0\n" + LOSS).qss_max == 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spec_saved_on_windows(read, encoding):
    assert read(V1.read_text("utf-8").replace("\n", "\r\n").encode(encoding)) == read_spec(V1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rocof_mx = 1\n" + LOSS, "'rocof_mx'. Did you mean 'rocof_max'"),
        (LOSS + "intertia = 5", "Did you mean 'inertia'"),
        (LOSS.replace("contingencies", "contingency"), "Did you mean 'contingencies'"),
        (LOSS + "nadir_max = 0.5", "Move it above the first table"),
        (LOSS.replace("[[", "[").replace("]]", "]"), r"with \[\[contingencies\]\]"),
        ("version = 3\n" + LOSS, "version 3.*Upgrade"),
        ("version = '1'\n" + LOSS, "Write version = 2"),
        ("nadir_max = true\n" + LOSS, "nadir_max is True"),
        ("damping = false\n" + LOSS, "damping is False"),
        ("nadir_max = 0,8\n" + LOSS, "not valid TOML.*line 1"),
        (LOSS.replace("60", "nan"), "loss is nan"),
        ("", "is empty"),
        ("a = " + "[" * 1000, "nests deeper"),
        ("a." * 1000 + "a = 1", "nests deeper"),
        ("#" * (size_limits.SPEC_BYTES + 1), "larger than the limit"),
    ],
    ids=lambda text: text[:25],
)
def test_errors_name_the_file_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=rf"spec\.toml.*{message}"):
        read(text)


@SEEDED
@given(
    losses=st.dictionaries(
        st.text(st.characters(exclude_categories=["C"]), min_size=1, max_size=8),
        st.floats(1e-3, 1e5),
        min_size=1,
        max_size=4,
    ),
    nadir=st.none() | st.floats(0.01, 5),
)
def test_a_round_trip_changes_nothing(read, losses, nadir):
    text = f"nadir_max = {nadir or 'false'}\n" + "".join(
        f"[[contingencies]]\nregion = {json.dumps(region, ensure_ascii=False)}\nloss = {loss}\n"
        for region, loss in losses.items()
    )
    contingencies = [Contingency(region=region, loss=loss) for region, loss in losses.items()]
    assert read(text) == SecuritySpec(contingencies=contingencies, nadir_max=nadir)


@SEEDED
@given(start=st.integers(0, 450), length=st.integers(0, 30), junk=st.binary(max_size=4))
def test_damage_gives_a_spec_or_an_input_error(read, start, length, junk):
    whole = V1.read_bytes()
    try:
        assert read(whole[:start] + junk + whole[start + length :]).contingencies
    except InputError as error:
        assert "spec.toml" in str(error)
