# Ready matrices in place of summary statistics: variants by phenotypes, labelled, as TSV, CSV or Parquet.
# Rows and columns are aligned by their labels. These two are the demo's, so run `scripts/demo` first.
output: ../reports/matrices
phenotypes: ../reports/demo/simulated/phenotypes.tsv  # optional: selects, names and orders the columns
target:
  name: Japanese
  matrix: ../reports/demo/matrices/Y0.parquet
  # Optional: the covariance of one variant's noise, phenotypes by phenotypes. It allows faster tuning,
  # whitening and the empirical Bayes estimate. Without it, the penalties are tuned on held-out cells.
  noise_cov: ../reports/demo/simulated/truth/noise_correlation.tsv
sources:
  - name: European
    matrix: ../reports/demo/matrices/Y1.parquet
model:
  rank: auto
report:
  title: Ready matrices (simulated)
