"""A Dask cluster of two workers within the test's own process."""

from contextlib import contextmanager

import distributed


@contextmanager
def local_client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(
            host="127.0.0.1", protocol="tcp://", processes=False, **options
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client
