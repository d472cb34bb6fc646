# The dependencies, for conda users. Then install the package itself: pip install --no-deps .
name: bayenv
channels:
  - conda-forge
  - bioconda
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  - affine>=3.0.1
  - chardet>=7.8
  - img2pdf>=0.6
  - python-isal>=1.6.1
  - jinja2>=3.1
  - jsonschema>=4.20
  - markupsafe>=2.1.2
  - matplotlib>=3.9
  - numba>=0.61,<0.69
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2.3
  - pgenlib>=0.95.1
  - pillow>=10
  - platformdirs>=4.2
  - polars>=2.2
  - pysam>=0.23
  - pyyaml>=6.0
  - rich>=13.7
  - rasterio>=1.4.4
  - scipy>=1.13
  - snakemake>=9.11.2,<10
  - snakemake-executor-plugin-slurm>=2.0.3
  - xopen>=2.0.2
