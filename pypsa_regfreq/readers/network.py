"""A PyPSA network from a netCDF file or a CSV folder."""

import math
from collections.abc import Iterable
from pathlib import Path

import netCDF4
import pypsa

from pypsa_regfreq.errors import InputError
from pypsa_regfreq.files import PathLike, size_limits
from pypsa_regfreq.readers.csv_folder import import_folder

_NETCDF4_MARK = b"\x89HDF\r\n\x1a\n"
_EXPORT = "Save the network with n.export_to_netcdf or n.export_to_csv_folder."


def read_network(path: PathLike) -> pypsa.Network:
    """Read a local netCDF file or CSV folder, keeping names and regions as their exact text.

    A folder's tables may take any form that `read_series` takes without an option. An empty cell
    whose default would change the result is named, in an error or in a warning.

    Parameters
    ----------
    path : str or path
        A file from `n.export_to_netcdf`, or a folder laid out as by `n.export_to_csv_folder`.

    Returns
    -------
    pypsa.Network

    Raises
    ------
    InputError
        If the path is missing, damaged, too large or not a network. The message names the fix.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import pypsa_regfreq as rf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "buses.csv").write_text("name,v_nom\\n01,400\\nNA,400\\n")
    ...     list(rf.read_network(folder).buses.index)
    ['01', 'NA']
    """
    source = f"The network '{path}'"
    if "://" in str(path):
        raise InputError(f"{source} is not a local path. Download it first.")
    n = pypsa.Network()
    try:
        # PyPSA would otherwise ask GitHub for its latest release on every import.
        with pypsa.option_context("general.allow_network_requests", False):
            _import(n, Path(path), source)
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, NotADirectoryError) as error:
        raise InputError(
            f"Cannot read the network '{path}': {error.strerror}. Check the path."
        ) from error
    except Exception as error:  # PyPSA, xarray and netCDF4 share no error type.
        raise InputError(
            f"{source} is damaged or is not a PyPSA network "
            f"({type(error).__name__}: {str(error)[:200]}). {_EXPORT}"
        ) from error
    if n.buses.empty:
        raise InputError(f"{source} has no buses. {_EXPORT}")
    return n


def _import(n: pypsa.Network, path: Path, source: str) -> None:
    if path.is_dir():
        if not any(file.name.lower() in ("buses.csv", "buses.xlsx") for file in path.iterdir()):
            if (path / "checkpoint").is_dir() and not (path / "schedule.nc").exists():
                raise InputError(
                    f"{source} holds an unfinished run. Finish it with --resume, or name its "
                    "partial.nc if it has one."
                )
            raise InputError(f"{source} is a folder without buses.csv. {_EXPORT}")
        files = [
            file for file in path.iterdir() if file.suffix.lower() in (".csv", ".xlsx", ".json")
        ]
        _require_modest_size((file.stat().st_size for file in files), source)
        import_folder(n, path)
    else:
        _require_netcdf(path, source)
        n.import_from_netcdf(path.resolve())


def _require_netcdf(path: Path, source: str) -> None:
    size = path.stat().st_size
    _require_modest_size([size], source)
    if size == 0:
        raise InputError(f"{source} is empty. {_EXPORT}")
    if path.suffix.lower() == ".csv":
        raise InputError(f"{source} is one CSV file. Give the folder that holds buses.csv.")
    with path.open("rb") as file:
        if file.read(len(_NETCDF4_MARK)) != _NETCDF4_MARK:
            raise InputError(f"{source} is not a netCDF-4 file. {_EXPORT}")
    with netCDF4.Dataset(path.resolve()) as dataset:
        if "buses_i" not in dataset.variables:
            raise InputError(f"{source} has no buses. {_EXPORT}")
        # A small file can declare arrays that would fill the memory.
        arrays = dataset.variables.values()
        _require_modest_size((8 * math.prod(array.shape) for array in arrays), source)


def _require_modest_size(sizes: Iterable[int], source: str) -> None:
    if sum(sizes) > size_limits.NETWORK_BYTES:
        raise InputError(
            f"{source} holds more than the limit of {size_limits.NETWORK_BYTES / 2**30:g} GiB. "
            "Cluster it, or keep fewer snapshots."
        )
