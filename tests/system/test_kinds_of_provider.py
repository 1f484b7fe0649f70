"""Each provider is one kind of machine in each snapshot, and verification accounts for each."""

import numpy as np
import small

import pypsa_regfreq as rf
from pypsa_regfreq.system import Tables, providers, read_system
from pypsa_regfreq.system.providers.machines import MACHINES, Committed
from pypsa_regfreq.system.providers.sources import SOURCES
from pypsa_regfreq.verification import machines, sources


def test_each_provider_is_one_kind_in_each_snapshot():
    n = small.base(hours=2)
    small.add_reserve(n, "a")
    small.add_condenser(n, "a")
    river = {"p_min_pu": [0.5, 0.1], "min_stable_pu": 0.4, "inertia_constant": 3.0}
    n.add("Generator", "river", bus="a", p_nom=100, **river)
    (fleet,) = read_system(n, small.spec()).fleets
    kinds = np.full((2, len(fleet)), "", dtype=object)
    for machine, members in fleet.kinds(Tables(n)):
        kinds[members] += type(machine).__name__
    assert kinds.tolist() == [
        ["Committed", "Inverter", "MustRun", "MustRun"],
        ["Committed", "Inverter", "MustRun", "Tied"],
    ]


def test_verification_has_an_account_of_every_kind():
    assert {type(machine) for machine in MACHINES} == set(machines._ACCOUNTS)
    assert {type(source) for source in SOURCES.values()} == set(sources._ACCOUNTS)


def test_a_kind_without_an_account_counts_as_nothing(monkeypatch):
    class Unaccounted(Committed):
        pass

    n = small.write(small.base(), p={"gas": 200}, status={"gas": 3}, pfr={"gas": 60})
    assert rf.verify(n, small.spec()).secure
    monkeypatch.setattr(providers, "MACHINES", (Unaccounted(), *MACHINES))
    assert rf.verify(n, small.spec()).inertia["a"].item() == 0
