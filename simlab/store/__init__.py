"""Results on disk: a manifest, and Parquet shards for each estimator in each cell.

A *series* is the fits of one estimator in one cell. Its *recipe* is all that determines those
fits, and its *key* names its folder. A *shard* is one file with some of a series' fits.
"""
