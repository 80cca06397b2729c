"""Results to tables, figures and one HTML page. Nothing here computes a statistic."""
