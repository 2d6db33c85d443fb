site_name: comppop
strict: true
use_directory_urls: false  # so that the site can be read straight from the disk
hooks:
  - tools/navigation.py
theme:
  name: material
  font: false  # the theme would fetch its fonts from the web
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
extra:
  generator: false
extra_css:
  - reference/style.css
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - toc:
      permalink: true
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
