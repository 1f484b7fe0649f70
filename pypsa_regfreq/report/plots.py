"""Plots of a schedule over time: dispatch, inertia and response, curtailment and prices."""

import pandas as pd
from matplotlib.figure import Figure

from pypsa_regfreq.accounts import energy
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.report import style
from pypsa_regfreq.report.panels import NOTHING, Quantity, plot, power
from pypsa_regfreq.report.summary import require_verification
from pypsa_regfreq.report.timeline import Timeline
from pypsa_regfreq.verification import Verification


def plot_dispatch(verification: Verification) -> Figure:
    """Plot what each carrier supplies to the AC grid, or takes from it, against demand.

    Parameters
    ----------
    verification : Verification
        The schedule, as `rf.verify` or `rf.optimize` returns it.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import pypsa, pypsa_regfreq as rf
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "a"), n.add("Load", "town", bus="a", p_set=500)
    >>> offers = {"inertia_constant": 5, "pfr_max": 400}
    >>> _ = n.add("Generator", "gas", bus="a", p_nom=1000, p_min_pu=0.2, **offers)
    >>> n.generators_t.p["gas"] = 500.0
    >>> result = rf.verify(n, rf.SecuritySpec(rf.Contingency("a", 60)), count_headroom=True)
    >>> figure = rf.report.plot_dispatch(result)
    """
    return plot(_timeline(verification), [], dispatch_of=verification)


def plot_services(verification: Verification) -> Figure:
    """Plot each region's inertia and deliverable response, before any loss.

    Parameters
    ----------
    verification : Verification
        The schedule, as `rf.verify` or `rf.optimize` returns it.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import pypsa, pypsa_regfreq as rf
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "a"), n.add("Load", "town", bus="a", p_set=500)
    >>> offers = {"inertia_constant": 5, "pfr_max": 400}
    >>> _ = n.add("Generator", "gas", bus="a", p_nom=1000, p_min_pu=0.2, **offers)
    >>> n.generators_t.p["gas"] = 500.0
    >>> result = rf.verify(n, rf.SecuritySpec(rf.Contingency("a", 60)), count_headroom=True)
    >>> figure = rf.report.plot_services(result)
    """
    return plot(_timeline(verification), _services(verification))


def plot_schedule(verification: Verification) -> Figure:
    """Plot dispatch above inertia and response, on one time axis.

    Parameters
    ----------
    verification : Verification
        The schedule, as `rf.verify` or `rf.optimize` returns it.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import pypsa, pypsa_regfreq as rf
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "a"), n.add("Load", "town", bus="a", p_set=500)
    >>> offers = {"inertia_constant": 5, "pfr_max": 400}
    >>> _ = n.add("Generator", "gas", bus="a", p_nom=1000, p_min_pu=0.2, **offers)
    >>> n.generators_t.p["gas"] = 500.0
    >>> result = rf.verify(n, rf.SecuritySpec(rf.Contingency("a", 60)), count_headroom=True)
    >>> figure = rf.report.plot_schedule(result)
    """
    return plot(_timeline(verification), _services(verification), dispatch_of=verification)


def plot_curtailment(verification: Verification) -> Figure:
    """Plot curtailment by region, and surplus and shed load where there is any.

    Parameters
    ----------
    verification : Verification
        The schedule, as `rf.verify` or `rf.optimize` returns it.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import pypsa, pypsa_regfreq as rf
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "a"), n.add("Load", "town", bus="a", p_set=500)
    >>> offers = {"inertia_constant": 5, "pfr_max": 400}
    >>> _ = n.add("Generator", "gas", bus="a", p_nom=1000, p_min_pu=0.2, **offers)
    >>> n.generators_t.p["gas"] = 500.0
    >>> result = rf.verify(n, rf.SecuritySpec(rf.Contingency("a", 60)), count_headroom=True)
    >>> figure = rf.report.plot_curtailment(result)
    """
    return plot(_timeline(verification), unused_power(verification))


def unused_power(verification: Verification) -> list[Quantity]:
    """Return the panels of `plot_curtailment`."""
    system, tables = verification.system, verification.tables
    regions = system.regions.names
    quantities = [power("Curtailment", "MW", regions, energy.curtailment(system, tables))]
    for title, values in (
        ("Surplus dumped", energy.surplus(system, tables)),
        ("Load shed", system.demand.shed(tables)),
    ):
        if (values > NOTHING).any():
            quantities.append(power(title, "MW", regions, values))
    return quantities


def plot_prices(prices: pd.DataFrame, currency: str = "") -> Figure:
    """Plot the prices of inertia and response over time.

    Parameters
    ----------
    prices : pandas.DataFrame
        By snapshot, with columns (product, region), as `rf.prices` returns them. "inertia" is
        priced for each MWs and hour, and a service for each MW and hour.
    currency : str, optional
        The currency to name on the axes.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import pandas as pd, pypsa_regfreq as rf
    >>> figure = rf.report.plot_prices(pd.DataFrame({("inertia", "South"): [0.0, 2.5]}), "GBP")
    """
    _require_prices(prices)
    quantities = []
    for product in prices.columns.unique(0):
        unit = f"{style.plain(currency)} per {'MWs' if product == 'inertia' else 'MW'} and hour"
        table = prices[product]
        title = f"Price of {style.plain(product)}"
        quantities.append(Quantity(title, unit.strip(), table.columns, table.to_numpy(float)))
    return plot(Timeline(prices.index), quantities)


def _timeline(verification: Verification) -> Timeline:
    require_verification(verification)
    return Timeline.of(verification.tables)


def _require_prices(prices: object) -> None:
    if not (
        isinstance(prices, pd.DataFrame)
        and prices.columns.nlevels == 2
        and not prices.empty
        and all(map(pd.api.types.is_numeric_dtype, prices.dtypes))
    ):
        raise InputError(
            "Prices must be a DataFrame of numbers by snapshot, with columns (product, region). "
            "Pass the table that rf.prices gives."
        )


def _services(verification: Verification) -> list[Quantity]:
    regions, operation = verification.system.regions.names, verification.operation
    return [power("Inertia before any loss", "MWs", regions, operation.inertia)] + [
        power(
            f"Response before any loss: {service.name}",
            "MW",
            regions,
            operation.response[:, position],
        )
        for position, service in enumerate(verification.system.spec.services)
    ]
