site_name: gamscad
site_description: Additive models with R-style formulas, whose knots are selected by SCAD
strict: true
use_directory_urls: false  # so that the built pages also work when opened as files
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the default fonts come from another site
  features: [content.code.copy, navigation.footer, navigation.indexes, toc.follow]
extra_css: [site.css]

hooks: [tools/mkdocs_hook.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            heading_level: 3
            show_root_full_path: false
            merge_init_into_class: true
            separate_signature: true
            line_length: 72
            show_bases: false
            show_root_heading: true
            show_source: false
markdown_extensions:
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.snippets:
      check_paths: true
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

nav:
  - Home: index.md
  - tutorial.md
  - exploring.md
  - choosing.md
  - summary.md
  - migrating.md
  - Gallery:
      - gallery/index.md
      - gallery/threshold.md
      - gallery/survival.md
      - gallery/competing-risks.md
      - gallery/survey.md
      - gallery/register.md
      - gallery/interruption.md
      - gallery/lags.md
      - gallery/centiles.md
      - gallery/repeated-measures.md
      - gallery/claims.md
      - gallery/map.md
  - Guide:
      - guide.md
      - formulas.md
      - data.md
      - families.md
      - reporting.md
      - change-points.md
      - noise.md
      - time-series.md
      - random-effects.md
      - survival.md
      - surveys.md
      - ratings.md
      - predictors.md
      - surfaces.md
      - saving.md
  - API reference:
      - reference/index.md
      - reference/results.md
      - reference/families.md
      - reference/sklearn.md
      - reference/warnings.md
  - How it works:
      - method.md
      - details.md
      - paper.md
      - references.md
  - benchmarks.md
  - limits.md
  - glossary.md
  - Changelog: changelog.md
  - contributing.md
