"""The `extra_functionality` hook."""

import logging
import os

import pandas as pd
import pypsa

from pypsa_regfreq.coefficients import Coefficients
from pypsa_regfreq.errors import InputError
from pypsa_regfreq.files import PathLike
from pypsa_regfreq.hook.commitment import define_stated_commitment
from pypsa_regfreq.hook.formulation import Formulation
from pypsa_regfreq.hook.frame import Frame
from pypsa_regfreq.lp import logs
from pypsa_regfreq.readers.security import Security, is_coefficient_file, spec_of
from pypsa_regfreq.readers.spec import read_spec
from pypsa_regfreq.spec import SecuritySpec
from pypsa_regfreq.system.checks.soundness import require_sound
from pypsa_regfreq.system.notices import warns_once

logger = logging.getLogger(__name__)


class FrequencySecurity:
    """Adds regional frequency security to a model: `n.optimize(extra_functionality=hook)`.

    The hook adds constraints and simulates nothing. Check its schedule with `verify`, or pass the
    hook to `optimize` or `rolling_horizon`, which also repair a schedule that is insecure.

    Parameters
    ----------
    coefficients : Coefficients, str or path
        What `fit` returned, or the path of a coefficient file, such as one of saved cuts.

    Notes
    -----
    To add constraints of your own, call the hook first in your own function. Its variables are
    `Generator-pfr` (MW; likewise for other components and services) and, by region,
    `regfreq-inertia` (MWs before any loss), `regfreq-pfr` (MW) and `regfreq-demand` (MW).

    Examples
    --------
    >>> import pypsa_regfreq as rf
    >>> n = rf.gb2030()
    >>> hook = rf.FrequencySecurity(rf.shipped("gb2030_both.json"))
    >>> model = n.optimize.create_model(n.snapshots[:2], include_objective_constant=False)
    >>> hook(n, n.snapshots[:2])
    >>> "regfreq-inertia" in model.variables
    True
    """

    def __init__(self, coefficients: Coefficients | PathLike) -> None:
        if isinstance(coefficients, str | os.PathLike):
            coefficients = _load(coefficients)
        if not isinstance(coefficients, Coefficients):
            raise InputError(
                f"Expected what rf.fit returns, or the path of its file, not a "
                f"{type(coefficients).__name__}. Use rf.FrequencySecurity(rf.fit(n, spec)), or "
                "rf.optimize(n, spec), which needs no fit."
            )
        self.coefficients = coefficients

    @property
    def spec(self) -> SecuritySpec:
        """What the coefficients secure against."""
        return self.coefficients.spec

    @warns_once
    def __call__(self, n: pypsa.Network, snapshots: pd.Index) -> None:
        """Add the constraints to `n.model`, which PyPSA has built for `snapshots`."""
        frame = Frame(n, snapshots)
        if "regfreq-inertia" in frame.model.variables:
            raise InputError(
                "This model already has frequency security. Apply one hook once; to solve the "
                "same model again, call n.optimize.solve_model() without it."
            )
        require_sound(frame.tables)
        formulation = Formulation.bind(n, self.coefficients, frame.tables)
        define_stated_commitment(frame)
        if not formulation.method.ranged:
            logger.warning(
                "These cuts were learnt on one run, and other states may keep them and be "
                "insecure. Check the schedule with rf.verify, or use rf.fit for a whole range."
            )
        formulation.define(frame)
        formulation.define_rounding(frame)
        logs.watch()

    def __repr__(self) -> str:
        return f"FrequencySecurity({self.coefficients!r})"


def _load(path: PathLike) -> Coefficients:
    """Read a coefficient file. A spec in its place is not a damaged one."""
    try:
        return Coefficients.load(path)
    except InputError as error:
        try:
            read_spec(path)
        except InputError:
            raise error from None
    raise InputError(
        f"'{path}' is a spec, and the hook needs coefficients. Make them with rf.fit, or give the "
        "spec to rf.optimize, which needs no fit."
    )


def read_security(security: Security) -> Coefficients | SecuritySpec:
    """Return the coefficients if `security` has any, and otherwise its spec."""
    if isinstance(security, str | os.PathLike) and is_coefficient_file(security):
        return Coefficients.load(security)
    if isinstance(security, FrequencySecurity):
        return security.coefficients
    return security if isinstance(security, Coefficients) else spec_of(security)


def one_of(hook: Security | None, spec: Security | None) -> Security | None:
    """Return the second argument of an entry point, which goes by either of two names."""
    if hook is not None and spec is not None:
        raise InputError("Give either `hook` or `spec`: they are two names for one argument.")
    return spec if hook is None else hook
