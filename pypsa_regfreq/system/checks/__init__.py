"""Finds slips in the data, before any fit or solve."""
