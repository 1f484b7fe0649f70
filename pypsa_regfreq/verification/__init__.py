"""Judges a schedule by simulation alone. It knows nothing of the fit or of the hook."""

import logging
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_regfreq.readers.security import Security, spec_of
from pypsa_regfreq.system import System, Tables, read_system
from pypsa_regfreq.system.grid.branches import require_ratings
from pypsa_regfreq.system.notices import warns_once
from pypsa_regfreq.system.typical.record import typical_note
from pypsa_regfreq.verification import judgement, unjudged, violations
from pypsa_regfreq.verification.balance import (
    require_balance,
    require_known_columns,
    require_schedule,
)
from pypsa_regfreq.verification.caveats import caveats, no_response
from pypsa_regfreq.verification.detail import Detail, MachineModel, by_machine, verdict
from pypsa_regfreq.verification.evidence import Evidence
from pypsa_regfreq.verification.operation import Operation, read_operation
from pypsa_regfreq.verification.table import as_html, as_table, worst_of_table

logger = logging.getLogger(__name__)

_Grids = tuple[tuple[System, np.ndarray], ...]


@dataclass(frozen=True, repr=False)
class Verification:
    """The simulated outcome of every loss, in every snapshot of a schedule.

    `verify` returns it. It is true if the schedule is secure.

    Attributes
    ----------
    table : pandas.DataFrame
        By snapshot, contingency and region: the `loss` (MW), the `inertia` (MWs) and `response`
        (MW) that are left, the `rocof` (Hz/s), `nadir` and `qss` (Hz), the margin of each below its
        limit, and whether all are `secure`. A surplus is a negative loss. If the spec secures
        rises, `zenith` (Hz) is the highest, and `rocof` and `qss` count both ways.
        With `detail="machines"`, `machine_rocof` and `machine_nadir` are those of each region's
        worst machine, which the verdict does not rest on. `rocof` is then over windows from the
        loss on, and its margin is that of `relay_rocof`, whose windows may begin before the loss.
        `rocof_limit` and so on are the limits, which are infinite where none is set.
    violations : pandas.DataFrame
        Where the schedule breaks the network's own rules, by snapshot: the `rule`, the `component`
        and `name`, and the `value` and its `limit` (MW, MWh or units).
    caveats : tuple of str
        A sentence on each kind of violation, on inertia or response that is stated but not
        counted, and on typical data.
    typical_data : bool
        Whether the verdict rests on values that `add_typical_data` filled in.
    cost_of_security : CostOfSecurity or None
        The comparison with the schedule without security, if `optimize` or `rolling_horizon` was
        asked for it.

    Examples
    --------
    >>> import pypsa, pypsa_regfreq as rf
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "a"), n.add("Load", "town", bus="a", p_set=500)
    >>> offers = {"inertia_constant": 5, "pfr_max": 400}
    >>> _ = n.add("Generator", "gas", bus="a", p_nom=1000, p_min_pu=0.2, **offers)
    >>> n.generators_t.p["gas"] = 500.0
    >>> result = rf.verify(n, rf.SecuritySpec(rf.Contingency("a", 60)), count_headroom=True)
    >>> result
    Verification(secure in all 1 snapshots)
    """

    table: pd.DataFrame
    # For the package's own use.
    system: System = field(compare=False)
    tables: Tables = field(compare=False)
    operation: Operation = field(compare=False)
    grids: _Grids = field(default=(), compare=False)
    violations: pd.DataFrame = field(default_factory=pd.DataFrame, compare=False)
    caveats: tuple[str, ...] = ()
    typical_data: bool = False
    cost_of_security: Any = field(default=None, compare=False)
    machines: MachineModel | None = field(default=None, compare=False)  # if they were simulated

    @property
    def detail(self) -> Detail:
        """Whether the simulation had a node for each of the "regions", or of the "machines"."""
        return "regions" if self.machines is None else "machines"

    def system_at(self, case: int) -> System:
        """Return the system as it is built in a case. For the package's own use."""
        return next((built for built, cases in self.grids if case in cases), self.system)

    @property
    def secure(self) -> bool:
        """Whether every region keeps every limit, in every snapshot and after every loss."""
        return bool(self.table["secure"].all())

    def __bool__(self) -> bool:
        return self.secure

    @cached_property
    def _secure_by_label(self) -> np.ndarray:
        shape = (len(self.tables), len(self.system.labels), self.system.size)
        return self.table["secure"].to_numpy().reshape(shape).all(2)

    @property
    def insecure_snapshots(self) -> pd.Index:
        """The snapshots in which some loss breaks a limit."""
        return self.tables.index[~self._secure_by_label.all(1)]

    @property
    def margins(self) -> pd.DataFrame:
        """The worst margin to each limit, by contingency and region."""
        margins = self.table[[f"{limit.name}_margin" for limit in self.system.limits]]
        return margins.groupby(level=["contingency", "region"], sort=False).min()

    @property
    def worst(self) -> pd.DataFrame:
        """The worst `value`, its `limit`, `margin`, `unit` and `snapshot`.

        There is a row for each contingency, region that it reaches, and quantity.
        """
        return worst_of_table(self.table, [self.system, *(s for s, _ in self.grids)], self.tables)

    @property
    def inertia(self) -> pd.DataFrame:
        """Inertia (MWs) before any loss, by snapshot and region."""
        regions = pd.Index(self.system.regions.names, name="region")
        return pd.DataFrame(self.operation.inertia, self.tables.index, regions)

    @property
    def response(self) -> pd.DataFrame:
        """Deliverable response (MW) before any loss, by snapshot and (service, region)."""
        services = [service.name for service in self.system.spec.services]
        columns = pd.MultiIndex.from_product(
            [services, self.system.regions.names], names=["service", "region"]
        )
        values = self.operation.response.reshape(len(self.tables), -1)
        return pd.DataFrame(values, self.tables.index, columns)

    def explain(self, most: int = 3) -> str:
        """Say where the schedule breaks a limit, and what is missing there.

        Parameters
        ----------
        most : int, default 3
            How many failures to describe, from the first.

        Returns
        -------
        str
            One line for each failure. It is empty for a secure schedule.
        """
        lines = []
        for case, label in np.argwhere(~self._secure_by_label)[:most]:
            built, after = self.system_at(case), self.operation.after
            own = np.flatnonzero(built.label_of == label)
            reasons = (
                judgement.shortfall(built, built.events[e], after[e][[case]])
                if self.machines is None
                else verdict.shortfall(self.machines, int(e), case)
                for e in own
            )
            reason = "; also ".join(filter(None, reasons))
            lines.append(f"At {self.tables.name(case)}, {reason}.")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        cost = "" if self.cost_of_security is None else self.cost_of_security._repr_html_()
        return as_html(repr(self), self.worst) + cost

    def __repr__(self) -> str:
        count = len(self.tables)
        outcome = f"INSECURE in {len(self.insecure_snapshots)} of" if not self else "secure in all"
        broken = f"; violations of the network's rules: {len(self.violations)}"
        notes = broken * bool(len(self.violations)) + "; with typical data" * self.typical_data
        by = ", by machine" * (self.machines is not None)
        return f"Verification({outcome} {count} snapshots{by}{notes})"


@warns_once
def verify(
    n: pypsa.Network,
    spec: Security,
    snapshots: Any = None,
    *,
    count_headroom: bool = False,
    detail: Detail = "regions",
) -> Verification:
    """Simulate every loss in every snapshot of a solved network.

    Only the schedule's commitment, dispatch and response are used, so it may come from any tool. An
    asset counts only as far as the schedule shows its availability, power and energy.

    Parameters
    ----------
    n : pypsa.Network
        The solved network, which is not changed.
    spec : SecuritySpec, Coefficients, FrequencySecurity, str or Path
        The losses and limits: a spec, anything that holds one, or the path of its file.
    snapshots : list-like, optional
        The snapshots to verify. By default all are.
    count_headroom : bool, default False
        Take each provider to offer all the response that it could deliver, for a schedule that
        states none.
    detail : {"regions", "machines"}, default "regions"
        What the simulation has a node for. With "machines", each online machine swings behind its
        `transient_reactance`, a provider with a `droop` responds by its own governor, and the
        change in line losses counts. The limits hold for each region's mean frequency.

    Returns
    -------
    Verification

    Raises
    ------
    InputError
        If a snapshot holds no schedule, or one that does not balance.

    Examples
    --------
    >>> import pypsa, pypsa_regfreq as rf
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "a"), n.add("Load", "town", bus="a", p_set=500)
    >>> offers = {"inertia_constant": 5, "pfr_max": 400}
    >>> _ = n.add("Generator", "gas", bus="a", p_nom=1000, p_min_pu=0.2, **offers)
    >>> n.generators_t.p["gas"] = 500.0
    >>> result = rf.verify(n, rf.SecuritySpec(rf.Contingency("a", 60)), count_headroom=True)
    >>> result.secure
    True
    """
    machines = by_machine(detail)
    system = read_system(n, spec_of(spec))
    tables = Tables(n, snapshots)
    require_ratings(n, system.spec)
    require_known_columns(system, tables)
    require_schedule(system, tables)
    require_balance(system, tables)
    verification = verify_tables(system, tables, count_headroom, machines)
    warn_of_caveats(verification)
    return verification


def verify_tables(
    system: System, tables: Tables, count_headroom: bool = False, machines: bool = False
) -> Verification:
    """Verify the schedule in `tables`, on the grid as it is built, for a system already read."""
    evidence = Evidence(system, tables, count_headroom)
    operation = read_operation(system, evidence.shown)
    grids = tuple(system.grids(tables))
    model = MachineModel(system, evidence.shown, operation) if machines else None
    table = _table(system, tables, operation, grids) if model is None else verdict.table(model)
    broken = violations.broken_checks(evidence)
    doubts = caveats(evidence, operation, broken)
    if not (count_headroom or table["secure"].all()):
        doubts += no_response(evidence)
    doubts += unjudged.caveats(grids, tables, operation)
    doubts += verdict.caveats(model) if model else ()
    listed = violations.as_table(broken, tables)
    typical = typical_note(tables.n)
    said = (*doubts, typical) if typical else tuple(doubts)
    return Verification(
        table, grids[-1][0], tables, operation, grids, listed, said, bool(typical), machines=model
    )


def _table(system: System, tables: Tables, operation: Operation, grids: _Grids) -> pd.DataFrame:
    """Simulate every event in every case, on the grid that is built by then."""
    after, shape = operation.after, (len(system.events), len(tables), system.size)
    measured = {limit: np.empty(shape) for limit in system.limits}
    for built, cases in grids:
        states = [states[cases] for states in after]
        for limit, value in judgement.measure(built.events, states, system.limits).items():
            measured[limit][:, cases] = value
    return as_table(system, tables, after, measured)


def warn_of_caveats(verification: Verification) -> None:
    """Warn if the verdict is on a schedule that could not be run as it is."""
    for caveat in verification.caveats:
        logger.warning("%s", caveat)
