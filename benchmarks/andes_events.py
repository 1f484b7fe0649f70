"""Runs events in ANDES on its stock cases, and states each as a scheduled PyPSA network."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

import pypsa_regfreq as rf

KUNDUR, IEEE39 = "kundur/kundur_full.xlsx", "ieee39/ieee39_full.xlsx"
NPCC, WECC = "npcc/npcc.xlsx", "wecc/wecc_full.xlsx"
BASE = 100.0  # MVA, on which ANDES holds every parameter once a case is set up
START, STEP = 0.5, 1 / 30  # s


@dataclass(frozen=True)
class Event:
    """The trip of a machine, or a step of `mw` in the load at a bus."""

    case: str
    trip: str | int | None = None
    bus: int | None = None
    mw: float = 0.0
    headroom: float | None = None  # most that each governor may add, as a share of the rating
    seconds: float = 20.0

    @property
    def contingency(self) -> rf.Contingency:
        """The event as the plugin states it."""
        if self.trip is not None:
            return rf.Contingency(generator=f"machine {self.trip}")
        size = {"loss" if self.mw > 0 else "surplus": abs(self.mw)}
        return rf.Contingency(bus=str(self.bus), **size)


def simulate(event: Event) -> tuple[pypsa.Network, pd.DataFrame]:
    """Return the network, and each area's deviation (Hz) by time in ANDES."""
    import andes

    logging.getLogger("andes").setLevel(logging.ERROR)
    system = andes.load(
        andes.get_case(event.case), setup=False, no_output=True, default_config=True
    )
    system.Toggle.u.v = [0] * system.Toggle.n  # the stock cases come with events of their own
    if event.trip is not None:
        system.add("Toggle", {"model": "SynGen", "dev": event.trip, "t": START})
    else:
        load = system.PQ.idx.v[system.PQ.bus.v.index(event.bus)]
        change = {"src": "Ppf", "attr": "v", "method": "+", "amount": event.mw / BASE}
        system.add("Alter", {"model": "PQ", "dev": load, "t": START, **change})
    system.setup()
    system.PQ.config.update(p2p=1, p2i=0, p2z=0, q2q=1, q2i=0, q2z=0, pq2z=0)  # constant power
    system.PFlow.run()
    system.TDS.config.update(tf=START + event.seconds, tstep=STEP, no_tqdm=1, criteria=0)
    system.TDS.init()
    machines = _machines(system, event.headroom)
    n = _network(system, machines)
    if not system.TDS.run():
        raise RuntimeError(f"ANDES did not finish {event}.")

    left = machines.drop([] if event.trip is None else [event.trip])
    speeds = pd.DataFrame(system.dae.ts.x[:, left["speed"]], system.dae.ts.t - START, left.index)
    inertia, area = left["H"] * left["mva"], left["bus"].map(n.buses["region"])
    mean = (speeds * inertia).T.groupby(area).sum().T / inertia.groupby(area).sum()
    return n, ((mean - 1) * system.config.freq).loc[0:]


def _machines(system: Any, headroom: float | None) -> pd.DataFrame:
    """Return each machine's data on its own rating, and cap its governor at `headroom`."""
    rows = {}
    for model in system.SynGen.models.values():
        for k, name in enumerate(model.idx.v):
            own = model.Sn.v[k] / BASE
            rows[name] = {
                **{"bus": str(model.bus.v[k]), "mva": model.Sn.v[k], "speed": model.omega.a[k]},
                **{"H": model.M.v[k] / 2 / own, "D": model.D.v[k] / own},
                **{"xd1": model.xd1.v[k] * own, "p": model.p0.v[k] * BASE, "up": 0.0, "down": 0.0},
            }
    for model in system.TurbineGov.models.values():
        for k, name in enumerate(model.syn.v):
            rows[name] |= _governor(model, k, rows[name], headroom)
    return pd.DataFrame(rows.values(), list(rows))


def _governor(model: Any, k: int, machine: dict, headroom: float | None) -> dict[str, float]:
    def of(name: str) -> float:
        return float(getattr(model, name).v[k])

    own, output = machine["mva"] / BASE, of("tm0")
    if model.class_name == "IEEEG1":
        # Its quick stages become one lag, and its slowest stage the turbine's.
        stages = np.array([of(f"T{i}") for i in range(4, 8)])
        shares = np.array([of(f"K{i}") for i in (1, 3, 5, 7)])
        slow = stages.argmax()
        lag = of("T1") - of("T2") + of("T3") + stages[:slow].sum()
        times = lag, stages[slow] * shares[:slow].sum() / shares.sum(), stages[slow]
        droop, top, bottom = own / of("K"), model.PMAX.v, model.PMIN.v
    else:
        times = of("T1"), of("T2"), of("T3")
        droop, top, bottom = of("R") * own, model.VMAX.v, model.VMIN.v
    if headroom is not None:
        top[k] = min(top[k], output + headroom * own)
    up, down = (np.clip(room, 0, 5 * own) * BASE for room in (top[k] - output, output - bottom[k]))
    return dict(zip(("T1", "T2", "T3"), times, strict=True), droop=droop, up=up, down=down)


def _network(system: Any, machines: pd.DataFrame) -> pypsa.Network:
    n, line, load = pypsa.Network(), system.Line, system.PQ
    names = [str(bus) for bus in system.Bus.idx.v]
    # At 100 kV, one per unit of 100 MVA is 100 ohms.
    n.add("Bus", names, v_nom=100.0, region=[f"Area {area}" for area in system.Bus.area.v])
    ends = {f"bus{k}": [str(bus) for bus in end.v] for k, end in enumerate((line.bus1, line.bus2))}
    n.add(
        "Line", [str(x) for x in line.idx.v], **ends, x=100 * line.x.v, r=100 * line.r.v, s_nom=1e4
    )
    n.add(
        "Load",
        [str(x) for x in load.idx.v],
        bus=[str(x) for x in load.bus.v],
        p_set=BASE * load.p0.v,
    )
    m = machines.rename(lambda name: f"machine {name}")
    # Some machines stand for a whole area on a rating of 100 MVA, so give them a real one.
    k = np.max([np.ones(len(m)), m["H"] / 10, (m["p"] + m["up"]) / m["mva"]], axis=0)
    n.add(
        "Generator",
        m.index,
        **{"bus": m["bus"], "p_nom": m["mva"] * k, "p_min_pu": 1e-4, "droop": m["droop"] * k},
        **{"inertia_constant": m["H"] / k, "machine_damping": m["D"] / k},
        **{"transient_reactance": m["xd1"] * k, "pfr_max": m["up"], "high_max": m["down"]},
        **{"governor_lag": m["T1"], "turbine_lead": m["T2"], "turbine_lag": m["T3"]},
    )
    for table, column in (("p", "p"), ("pfr", "up"), ("high", "down")):
        n.generators_t[table] = pd.DataFrame([m[column].to_numpy()], n.snapshots, m.index)
    return n
