"""Results on disk: a manifest, and Parquet shards for each estimator in each cell."""
