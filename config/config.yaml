# A simulated study: 320 plants from 16 populations, genotyped one by one.
# config/example/planted.tsv lists the loci that were made to follow the climate.
variants: config/example/calls.vcf.gz
samples: config/example/samples.tsv
populations: config/example/populations.tsv
covariates: [temperature, rainfall]
rasters: [config/example/climate_today.tif]
offset:
  scenarios: {warmer: config/example/climate_2080.tif}
regions:
  annotation: config/example/genes.gff3
gene_sets: config/example/gene_sets.gmt
