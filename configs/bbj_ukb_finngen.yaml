# The analysis of McGrath, Zhu, O'Dea, Guo and Duan: 145 diseases, with BioBank Japan as the target and the
# meta-analysis of UK Biobank and FinnGen as the source (hum0197.v3, Sakaue et al. 2021).
# docs/biobanks.md says how to fill ../data.
output: ../reports/bbj_ukb_finngen
build: GRCh37
seed: 0
phenotypes: ../data/hum0197/phenotypes.tsv  # written by scripts/hum0197_phenotypes.py
reference:
  genotypes: "../data/1kg/chr{chrom}"       # 1000 Genomes phase 3
target:
  name: Japanese
  samples: ../data/1kg/eas.ids
  cohorts:
    - name: bbj
      files: "../data/hum0197/hum0197.v3.BBJ.{phenotype}.v1.zip"
sources:
  - name: European
    samples: ../data/1kg/eur.ids
    cohorts:
      # These archives are meta-analysed already, and on GRCh37. Some hold UK Biobank alone.
      - name: ukb_finngen
        files: "../data/hum0197/hum0197.v3.EUR.{phenotype}.v1.zip"
variants:
  screen: {p: 0.001, se: 0.2, require: both}
  min_maf: 0.005
  prune: {window: 50, step: 5, r2: 0.1}
  max_missing: 0.1
  exclude_mhc: true
scale: z        # as in the authors' code; their text describes `maf`
missing: zero
model:
  rank: auto    # ScreeNOT on the source, which gave the authors 6
  max_rank: 40  # their bound for it
  lambda1: [10, 21.54, 46.42, 100, 215.4, 464.2, 1000, 2154, 4642, 10000]
  lambda2: [0.01, 0.02154, 0.04642, 0.1, 0.2154, 0.4642, 1, 2.154, 4.642, 10]
  tuning: entries
  folds: 4
  # The default solver runs to convergence. The authors' took fixed steps and stopped early:
  # solver: simultaneous
  # step_size: 0.04
  # max_iter: 100
# `gwaslearner evaluate` on this config adds the paper's five-fold comparison of the methods. It is kept apart
# because each fold searches the grid anew, which takes several times as long as the fit and the report.
evaluation: false
report:
  title: BioBank Japan, with transfer from UK Biobank and FinnGen
