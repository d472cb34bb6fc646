"""Limits on the input, which is refused if it passes one. Each maximum is far above real studies."""

MAX_POPULATIONS = 5000
MAX_TYPED_OMEGA = 1000  # populations. A greater Ω is read only in the form that a run writes
MAX_POOL_CHROMOSOMES = 20_000  # haploid genome copies in one pool: individuals × ploidy
MAX_POPULATION_SIZE = 4500  # individuals with calls
MAX_COMPARED_INDIVIDUALS = 8000  # past this, samples are not checked and the PCA is of populations
MAX_MATRIX_CELLS = 10**9  # genotypes in a Genepop file or a matrix, which is read whole
MAX_DEPTH = 1_000_000  # allele copies or reads of one population at one SNP
MAX_COVARIATES = 500
LEAST_OFFSET_POPULATIONS = 4  # the fewest for which a genetic offset is computed
MAX_LINE_BYTES = 64 * 2**20  # in one line of a text file
# Typed tables are read whole. A spreadsheet may save all of its 1,048,576 rows, blank or not.
MAX_TABLE_BYTES, MAX_TABLE_LINES = 64 * 2**20, 1_100_000
MAX_TABLE_ROWS, MAX_TABLE_CELLS = 500_000, 3_000_000
MAX_SHEET_CELLS = 20_000_000  # counted up to the last cell of each row that has a value or a format
MAX_COLUMNS = 1_000_000
MAX_POSITION = 2**32 - 1  # the greatest base-pair position that every version of tabix can index
MAX_CONFIG_BYTES, MAX_CONFIG_VALUES, MAX_CONFIG_DEPTH = 2**20, 50_000, 10
MAX_RASTER_CELLS = 10**10  # in one band: ten times the whole Earth at 30 seconds of arc
MAX_RASTER_BANDS = 5000
MAX_RASTER_BLOCK_BYTES = 2**31  # of one tile or strip, which is decoded whole
MAX_MEMBERSHIPS = 30_000_000  # pairs of a gene and a set
