from hazclust.design.schema import StoredDataOptions as DataOptions  # noqa: F401
