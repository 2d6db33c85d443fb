"""Threads, processes and Dask, for every command."""
