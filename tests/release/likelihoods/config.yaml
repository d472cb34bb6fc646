variants: reads.vcf.gz
genotypes: likelihoods
samples: samples.tsv
populations: populations.tsv
covariates: [temperature, rain]
calibration: {null_snps: 2000}
offset: {scenarios: {future: future.tsv}}
