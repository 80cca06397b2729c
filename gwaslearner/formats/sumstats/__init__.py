"""GWAS summary statistics in any layout, as a stream of clean rows."""
