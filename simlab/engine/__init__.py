"""Runs replications on Dask.

The client (``scheduling``) submits batches. On a worker, each task (``tasks``) hands its batch to
a child process (``supervisor``, ``child``), because Dask cannot time out or cancel a task, and a
crash in a worker would cost every task on it.
"""
