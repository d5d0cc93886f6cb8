site_name: itk_mld
site_description: Denoising filters for ultrasound and other medical images
strict: true
use_directory_urls: false  # So that the pages also open from a folder.

theme:
  name: readthedocs
  highlightjs: false  # It would come from another host. Pygments colours the code instead.
  navigation_depth: 2
extra_css: [site.css]

hooks: [tools/manual_site.py]
watch: [README.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false}  # Most are behind **parameters.
            docstring_section_style: list
            extensions: [tools/manual_docstrings.py]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Overview: index.md
  - start.md
  - Guides:
      - echo-cine.md
      - ivus.md
      - volume.md
      - ct-mr.md
      - segmentation.md
      - segmenters.md
      - registration.md
      - batch.md
      - slicer.md
      - itk.md
  - Help:
      - troubles.md
      - limits.md
      - upgrading.md
  - How it works:
      - mld.md
      - speckle.md
      - network.md
      - export-size.md
      - model-card.md
      - methods.md
  - Evidence:
      - Quality: quality.md
      - Segmentation and registration: downstream.md
      - Speed and memory: speed.md
      - papers.md
  - Reference:
      - api.md
      - parameters.md
      - images.md
      - files.md
      - command-line.md
      - architecture.md
