"""The genotype panel (frequencies, LD and pruning) and liftover."""
