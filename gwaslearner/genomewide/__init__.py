"""From a fitted prior and harmonised blocks to every variant's posterior, loci and score weights."""
