variants: calls.vcf.gz
samples: samples.tsv
populations: populations.tsv
covariates: [temperature]
adjust_for: ["rain (mm)"]
regions: {annotation: genes.bed}
calibration: {null_snps: 2000}
