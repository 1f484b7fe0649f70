"""A run with storage and planned capacities. As a script, it stores its first hours in FOLDER."""

import sys
from contextlib import suppress

import numpy as np
import small

import pypsa_regfreq as rf

HOURS, STORED = 8, 3
OPTIONS = {"look_ahead": 3, "uncertain": [], "progress": False}


def case():
    n = small.base(300 + 60 * np.sin(np.arange(HOURS)), 100, start_up_time=1, units_before=3)
    n.add("Bus", ["b", "cells"], v_nom=[110, 1], carrier=["AC", "battery"])
    n.add("Transformer", "t", bus0="a", bus1="b", type="160 MVA 380/110 kV", s_nom=160)
    planned = {"p_nom_extendable": True, "p_nom_opt": 25.0}
    n.add("Generator", "new", bus="b", capital_cost=5, marginal_cost=2, **planned)
    n.add("Generator", "market", bus="a", p_nom_extendable=True, marginal_cost=90)
    n.add("Link", "charger", bus0="a", bus1="cells", capital_cost=1, efficiency=0.9, **planned)
    n.add("Link", "discharger", bus0="cells", bus1="a", **planned)
    n.add("Store", "cells", bus="cells", e_nom=80, e_cyclic=True, e_min_pu=0.1, standing_loss=0.01)
    n.add("StorageUnit", "pumped", bus="a", p_nom=20, max_hours=4, state_of_charge_initial=30)
    n._objective = 0.0  # as after a solve
    return n


if __name__ == "__main__":
    from pypsa_regfreq.stochastic.runs.booking import Booking

    add = Booking.add

    def add_and_stop(self, rows):
        add(self, rows)
        if self.done == STORED:
            raise KeyboardInterrupt

    Booking.add = add_and_stop
    with suppress(KeyboardInterrupt):
        rf.rolling_horizon(case(), out=sys.argv[1], **OPTIONS)
