"""Runs replications on Dask.

The client (``scheduling``) submits batches. On a worker, each task (``tasks``) hands its batch to
a child process (``supervisor``, ``child``), because Dask cannot time out or cancel a task, and a
crash in a worker would cost every task on it.

A *cell* is one combination of a study's settings, and a *replication* (``rep``) is one sample drawn
in it. A *fit* is one estimator applied to one replication. A *batch* is a run of consecutive
replications of one cell, and a *task* is a list of batches for one thread. An estimator is known by
its *position* in the study's list of estimators.
"""
