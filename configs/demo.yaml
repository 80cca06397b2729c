# The demo: three simulated biobanks in the real ones' layouts. `gwaslearner demo` writes the files, with the
# planted truth and a fresh copy of this config, and then runs it. To try other settings, use --set or a copy.
output: ../reports/demo
build: GRCh37
seed: 0
phenotypes: ../reports/demo/simulated/phenotypes.tsv
reference:
  genotypes: ../reports/demo/simulated/panel/panel
target:
  name: Japanese
  samples: ../reports/demo/simulated/panel/eas.ids
  cohorts:
    - name: bbj
      files: "../reports/demo/simulated/bbj/hum0197.v3.BBJ.{phenotype}.v1.zip"
sources:
  - name: European
    samples: ../reports/demo/simulated/panel/eur.ids
    cohorts:
      # UK Biobank and FinnGen both give log odds ratios for most diseases, which are meta-analysed.
      - name: ukb
        files: "../reports/demo/simulated/ukb/{phenotype}.saige.tsv.gz"
      - name: finngen
        files: "../reports/demo/simulated/finngen/finngen_R12_{phenotype}.gz"
        build: GRCh38
        chain: ../reports/demo/simulated/finngen/simulated38To37.over.chain.gz
      # The Neale lab's betas are from a linear model, so it supplies only diseases that the others lack.
      - name: ukb_neale
        files: "../reports/demo/simulated/ukb_neale/{phenotype}.gwas.imputed_v3.both_sexes.tsv.bgz"
genomewide: true
genes:
  file: ../reports/demo/simulated/genes.bed
report:
  title: "gwaslearner demo: simulated biobanks"
