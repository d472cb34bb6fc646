$schema: https://json-schema.org/draft/2020-12/schema
description: A study. Paths are relative to the study's folder.
type: object
additionalProperties: false
required: [variants]
properties:
  variants:
    description: The file of variants, or a list or glob (`chr*.vcf.gz`) of files that together make the study.
    type: [string, array]
    items: {type: string}
    minItems: 1
  format:
    description: The format of `variants`; `auto` decides by content.
    enum: [auto, vcf, pooled-vcf, pileup, sync, counts, bayenv, baypass, plink, bam, beagle, likelihoods, genepop, dosages]
    default: auto
  genotypes:
    description: What is read of a VCF's individuals, their calls (GT) or their likelihoods (PL or GL). `imputed` also counts calls that have no reads. Beagle files always hold likelihoods.
    enum: [calls, likelihoods, imputed]
    default: calls
  structural_variants:
    description: Also scan the structural variants that have two alleles, such as `<DEL>`, in a VCF or PLINK file.
    type: boolean
    default: false
  snp_map:
    description: For Bayenv2's and BayPass's files, Genepop and 0/1/2 matrices, a table of the SNPs' names and positions, a row for each. One per file of `variants`.
    type: [string, array]
    items: {type: string}
    default: []
  samples:
    description: Table with the columns `sample` and `population`, and any covariates. For individuals, or the libraries of pools.
    type: [string, "null"]
    default: null
  skip_absent_samples:
    description: Go on, with a warning, without the samples of the samples table that the variants lack, and any population that this leaves empty.
    type: boolean
    default: false
  populations:
    description: Table with the column `population`, `pool_chromosomes` for pools, and the covariates. Not needed if `samples` has them.
    type: [string, "null"]
    default: null
  covariates:
    description: Columns of `populations` or `samples` to test, or single groups as `column=level`. With none, the scan gives XᵀX only.
    type: array
    items: {type: string}
    uniqueItems: true
    default: []
  adjust_for:
    description: Columns, as for `covariates`, whose effects every test ignores, such as a batch, a platform or sex.
    type: array
    items: {type: string}
    uniqueItems: true
    default: []
  rasters:
    description: GeoTIFFs, NetCDF files or ESRI grids whose bands are covariates, read at the tables' longitude and latitude. With no `covariates`, every band is tested.
    type: array
    items: {type: string}
    default: []
  gene_sets:
    description: A GMT file, a table of gene and set, or any file of GO terms, such as a GAF or a GFF. Each set is tested for holding more evidence than other genes. Needs `regions.annotation`.
    type: [string, "null"]
    default: null
  ontology:
    description: The OBO file of the terms in `gene_sets`, such as go-basic.obo. It names them, and gives each gene its terms' parents too.
    type: [string, "null"]
    default: null
  confirm:
    description: The doubts about the input that you have looked into. A run that stops on one names it.
    type: array
    items:
      enum: [merged_calls, split_haplotypes, counts, posteriors, population_order, sample_order, file_names, regions, coordinates, bands, scenario_units]
    default: []
  ploidy:
    description: Chromosomes per individual. Needed with a `pool_individuals` column. At 1, each individual of a VCF or PLINK file counts once.
    type: [integer, "null"]
    minimum: 1
    default: null
  reference:
    description: The reference FASTA, for BAM and CRAM input.
    type: [string, "null"]
    default: null
  filters:
    description: Which records and populations are analysed.
    type: object
    additionalProperties: false
    default: {}
    properties:
      min_maf:
        description: Least minor allele frequency over all populations. At 0, every polymorphic SNP is kept.
        type: number
        minimum: 0
        maximum: 0.5
        default: 0.01
      min_mac:
        description: Least number of copies, or reads, of the minor allele over all populations.
        type: integer
        minimum: 1
        default: 1
      max_missing:
        description: Greatest share of missing calls in any one population of individuals.
        type: number
        minimum: 0
        maximum: 1
        default: 1
      min_depth:
        description: Least number of reads of the two alleles in every pool.
        type: integer
        minimum: 0
        default: 0
      max_depth:
        description: Greatest number of reads of the two alleles in any pool.
        type: [integer, "null"]
        minimum: 1
        default: null
      min_base_quality:
        description: Least Phred quality of a base, in pileup, BAM and CRAM input.
        type: integer
        minimum: 0
        default: 13
      min_mapping_quality:
        description: Least mapping quality of a read, in BAM and CRAM input and pileups made with `-s`.
        type: integer
        minimum: 0
        default: 0
      regions:
        description: Contigs, `contig:start-end` ranges or BED files to keep. With none, all are kept.
        type: array
        items: {type: string}
        default: []
      exclude_regions:
        description: Contigs, `contig:start-end` ranges or BED files to leave out.
        type: array
        items: {type: string}
        default: []
      exclude_populations:
        description: Populations to leave out.
        type: array
        items: {type: string}
        default: []
      exclude_samples:
        description: Samples to leave out. A population goes with its last sample.
        type: array
        items: {type: string}
        default: []
      min_call_rate:
        description: Least share of the kept individuals that are called at a SNP or, with likelihoods, have a read there.
        type: number
        minimum: 0
        maximum: 1
        default: 0
      min_sample_call_rate:
        description: Least share of the polymorphic SNPs at which an individual is called.
        type: number
        minimum: 0
        maximum: 1
        default: 0
      min_call_depth:
        description: Least number of reads behind a VCF's call. A call with fewer is missing.
        type: integer
        minimum: 0
        default: 0
      min_call_quality:
        description: Least genotype quality (GQ) of a VCF's call. A call with less is missing.
        type: integer
        minimum: 0
        default: 0
      max_heterozygosity:
        description: Greatest share of a SNP's calls that are heterozygous. Collapsed paralogues have far more than a half.
        type: number
        minimum: 0
        maximum: 1
        default: 1
      keep_clones:
        description: Count every copy of one individual within a population, and not only the best called.
        type: boolean
        default: false
  omega:
    description: The populations' covariance Ω.
    type: object
    additionalProperties: false
    default: {}
    properties:
      file:
        description: A matrix to use instead of estimating one.
        type: [string, "null"]
        default: null
      control_snps:
        description: How many control SNPs to choose, spread over the genome.
        type: integer
        minimum: 10
        default: 5000
      min_distance:
        description: Least distance in bases between control SNPs. `auto` is 10,000, or less where that would leave fewer than `control_snps`.
        anyOf: [{const: auto}, {type: integer, minimum: 0}]
        default: auto
      control_file:
        description: A separate file of control SNPs, in the format of `variants`. All that pass the filters are used.
        type: [string, "null"]
        default: null
      control_list:
        description: A file of control SNPs to use instead, one id or `contig:position` a line.
        type: [string, "null"]
        default: null
      trim:
        description: Leave linked stretches, and controls that look selected, out of Ω. Your own controls are taken as given.
        type: boolean
        default: true
      estimator:
        description: How Ω is estimated. `auto` runs chains, and takes moments for single individuals, strong drift, more than 150 populations, or chains that diverge. Past 60 populations Ω is reduced to a few factors, unless this is `chain`.
        enum: [auto, chain, moments]
        default: auto
      chains:
        description: Independent chains. They share one job, with a core each where there are enough.
        type: integer
        minimum: 2
        maximum: 64
        default: 2
      sweeps:
        description: Sweeps over all control SNPs in each chain. The first third is burn-in. `auto` ends the chains once they are precise.
        anyOf: [{const: auto}, {type: integer, minimum: 60}]
        default: auto
  model:
    description: The priors and the whitening.
    type: object
    additionalProperties: false
    default: {}
    properties:
      beta_bound:
        description: β is uniform between minus and plus this value.
        type: number
        minimum: 0.001
        maximum: 1
        default: 0.2
      ancestral_shape:
        description: The `a` of ε ~ Beta(a, a), or `estimate` to take it from the control SNPs.
        anyOf: [{const: estimate}, {type: number, minimum: 0.05, maximum: 100}]
        default: estimate
      whitening:
        description: W is Ω^(−1/2) with `symmetric`; `cholesky` is Bayenv2's, which depends on the populations' order.
        enum: [symmetric, cholesky]
        default: symmetric
  scan:
    description: Which tests are run, and how the SNPs are sampled.
    type: object
    additionalProperties: false
    default: {}
    properties:
      tests:
        description: The tests to run, from `joint`, `selection`, `association` and `xtx`. With none named, all are.
        type: array
        items: {type: string}
        default: []
      sampler:
        description: "`plain` takes every statistic from long float64 chains. It is for short lists of candidates."
        enum: [fast, plain]
        default: fast
      effort:
        description: Multiplies the number of draws in a chain. Above 1, every SNP gets a chain, and ρ and r come from its draws.
        type: number
        minimum: 0.1
        maximum: 1000
        default: 1
      tolerance:
        description: A Bayes factor gets a fit of its own if its closed form may be off by this much in log10. Near log10 BF 0 and below, twice this is allowed. At 0 all do, and get a chain, at many times the cost.
        type: number
        minimum: 0
        maximum: 0.1
        default: 0.015
      chunks:
        description: Number of scan jobs; `auto` sets it from the study's size. Results do not depend on it.
        anyOf: [{const: auto}, {type: integer, minimum: 1, maximum: 1000}]
        default: auto
  calibration:
    description: Null distributions.
    type: object
    additionalProperties: false
    default: {}
    properties:
      null_snps:
        description: Neutral SNPs to simulate for p- and q-values. `auto` takes from 20,000 for few populations to 4,000 for few SNPs in many. At 0 there are ranks only.
        anyOf: [{const: auto}, {type: integer, minimum: 0, maximum: 2000000}]
        default: auto
      fit_to_bulk:
        description: Correct the p-values by genomic control, on the genome or on your own controls. With `false` they rest on the model alone.
        type: boolean
        default: true
      null_covariates:
        description: Random covariates with the populations' own covariance, to count a meaningless variable's hits.
        type: integer
        minimum: 0
        maximum: 200
        default: 0
  candidates:
    description: Which SNPs are reported as findings.
    type: object
    additionalProperties: false
    default: {}
    properties:
      tail:
        description: A candidate's Bayes factor and |ρ| both rank within this share of the SNPs.
        type: number
        exclusiveMinimum: 0
        maximum: 1
        default: 0.01
      fdr:
        description: The q-value below which a SNP or a region counts as significant.
        type: number
        exclusiveMinimum: 0
        maximum: 1
        default: 0.05
      frequency_bins:
        description: Greatest number of bins of minor allele frequency to rank within.
        type: integer
        minimum: 1
        maximum: 100
        default: 10
  regions:
    description: How linked SNPs are combined.
    type: object
    additionalProperties: false
    default: {}
    properties:
      by:
        description: Combine SNPs over windows, or over the genes of `annotation`.
        enum: [windows, genes]
        default: windows
      window:
        description: Width of a window in bases. Linkage sets the extent of a locus, but loci this close are always joined.
        type: integer
        minimum: 1
        default: 50000
      annotation:
        description: A GFF, GTF or BED file of genes, to name those nearest to each finding.
        type: [string, "null"]
        default: null
  comparison:
    description: Other methods to run on the same SNPs.
    type: object
    additionalProperties: false
    default: {}
    properties:
      methods:
        description: Any of `rda`, `lfmm2` and `pcadapt`.
        type: array
        items: {enum: [rda, lfmm2, pcadapt]}
        uniqueItems: true
        default: []
      factors:
        description: K, for lfmm2 and pcadapt. `auto` takes the components before the bend of the scree plot.
        anyOf: [{const: auto}, {type: integer, minimum: 1, maximum: 100}]
        default: auto
  followup:
    description: A closer look at chosen SNPs.
    type: object
    additionalProperties: false
    default: {}
    properties:
      snps:
        description: A file of SNPs, one id or `contig:position` a line, whose standardised frequencies are exported.
        type: [string, "null"]
        default: null
      draws:
        description: Posterior draws of X to export per SNP, beside its mean.
        type: integer
        minimum: 0
        maximum: 100000
        default: 0
      sampler:
        description: "`plain` also gives every statistic of these SNPs from long float64 chains."
        enum: [fast, plain]
        default: fast
  offset:
    description: How badly each population would fit another environment.
    type: object
    additionalProperties: false
    default: {}
    properties:
      scenarios:
        description: "Each scenario's name, with a table like `populations` or with GeoTIFFs, as in `{future: future.tsv}`."
        type: object
        additionalProperties: {type: array, items: {type: string, minLength: 1}, minItems: 1}
        propertyNames: {type: string, minLength: 1}
        default: {}
      covariates:
        description: Those of `covariates` that the offset uses. With none, all of them.
        type: array
        items: {type: string}
        uniqueItems: true
        default: []
  seed:
    description: Seeds every random step.
    type: integer
    minimum: 0
    maximum: 4294967295
    default: 1
