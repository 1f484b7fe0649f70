"""Rebuild the shipped networks and their coefficient files, as `make networks` does."""

import logging
import sys
from pathlib import Path

import pypsa

from pypsa_regfreq import files
from pypsa_regfreq.cases.gb import fitted_demand, four_regions, four_regions_spec, gb2030, gb_spec
from pypsa_regfreq.fitting import fit
from pypsa_regfreq.spec import SecuritySpec

logger = logging.getLogger(__name__)

_COMPRESSION = {"zlib": True, "complevel": 9, "shuffle": True}


def rebuild(folder: Path) -> None:
    """Write every shipped file into `folder`."""
    britain, ring = gb2030(), four_regions()
    _save_network(britain, folder / "gb2030.nc")
    _save_network(ring, folder / "four_regions.nc")
    for losses in ("england", "scotland", "both"):
        _save_coefficients(britain, gb_spec(losses), folder / f"gb2030_{losses}.json")
    _save_coefficients(ring, four_regions_spec(), folder / "four_regions.json")


def _save_network(n: pypsa.Network, path: Path) -> None:
    with files.replacing(path) as scratch:
        n.export_to_netcdf(scratch, compression=_COMPRESSION)
    logger.info("Wrote %s", path)


def _save_coefficients(n: pypsa.Network, spec: SecuritySpec, path: Path) -> None:
    fit(n, spec, demand_range=fitted_demand(n)).save(path)
    logger.info("Wrote %s", path)


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    logger.setLevel(logging.INFO)
    rebuild(Path(sys.argv[1]))
