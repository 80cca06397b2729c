"""The model applied to a run: matrices and a config in, fits and plain tables out."""
