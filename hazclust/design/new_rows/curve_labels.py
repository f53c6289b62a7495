from hazclust.design.new_rows.by import labels_by, warn_if_changing  # noqa: F401
