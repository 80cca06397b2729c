"""Empirical Bayes transfer, this project's addition to the paper's estimators."""
