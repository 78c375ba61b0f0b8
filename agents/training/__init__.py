"""The pipeline behind `mavp train`. It needs the `train` extra."""
