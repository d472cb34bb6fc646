site_name: Bayenv workflow
use_directory_urls: false
strict: true
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another site
extra_css: [site.css]
hooks: [tools/site_hooks.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - toc:
      slugify: !!python/name:markdown.extensions.toc.slugify_unicode
nav:
  - index.md
  - Guide:
      - guide/first-study.md
      - guide/your-data.md
      - guide/reading-results.md
      - guide/nothing-or-too-much.md
      - guide/after-the-scan.md
  - "Reference: use":
      - reference/config.md
      - reference/commands.md
      - reference/cluster.md
      - reference/api.md
      - reference/variants.md
      - reference/tables.md
      - reference/likelihoods.md
      - reference/switching.md
      - reference/explore.md
      - reference/results.md
      - reference/artefacts.md
  - "Reference: methods":
      - reference/loci.md
      - reference/selection.md
      - reference/significance.md
      - reference/method.md
      - reference/omega.md
      - reference/comparison.md
      - reference/regions.md
      - reference/meaning.md
      - reference/offset.md
      - reference/validation.md
      - reference/contributing.md
