"""The pipeline behind `mavp train`. Only `recipe` can be imported without the `train` extra."""
