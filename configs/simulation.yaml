# The paper's simulation study: gwaslearner simulate configs/simulation.yaml
# Finished trials are kept, so the same command resumes, and more repetitions add to those that are there.
output: ../reports/simulation_run    # the project's own results are kept in reports/simulation
seed: 0
repetitions: 7                     # the paper has 50
similarities: [high, moderate, low]
noise_ratios: [10, 5, 3, 1]        # the target's noise variance, 0.1, over the source's
designs:
  # 48 scenarios with independent noise
  - {shapes: [[5000, 50], [500, 500]], ranks: [4, 8]}
  # 36 with noise correlated between variants
  - {shapes: [[5000, 50]], ranks: [4], correlations: [0.1, 0.25, 0.5]}
  # the same 36, tuned on an external sample
  - {shapes: [[5000, 50]], ranks: [4], correlations: [0.1, 0.25, 0.5], external: true}
  # 12 that the paper does not have: sample overlap in blocks of five phenotypes
  - {shapes: [[5000, 50]], ranks: [4], overlaps: [0.6]}
