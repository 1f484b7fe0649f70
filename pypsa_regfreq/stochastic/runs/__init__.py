"""Collects the snapshots of a run, keeps them in checkpoints, and spreads runs over Dask."""
