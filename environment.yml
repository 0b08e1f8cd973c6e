# The dependencies of pyproject.toml with the extras for Word and formats, from conda-forge. A test keeps the two lists the same.
name: cpue
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - charset-normalizer>=3.3
  - duckdb>=1.2
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - jinja2>=3.1
  - jupyterlab>=4.2
  - matplotlib>=3.10
  - nbconvert>=7.16.5
  - numpy>=2.0
  - pandas>=3.0
  - papermill>=2.6
  - pillow>=10
  - platformdirs>=4
  - pooch>=1.8
  - psutil>=5.9
  - pyarrow>=19
  - pydantic>=2.11
  - python-calamine>=0.4
  - pyyaml>=6.0
  - rdata>=1.1
  - requests>=2.31
  - rich>=13.7
  - scipy>=1.15
  - statsmodels>=0.14.6
  - tabmat>=4.1
  - threadpoolctl>=3.2
  - typer>=0.15.4
  - pip
  - pip:
      - basemap-data>=1.3.2
      - pypandoc-binary>=1.13
      - pyreadstat>=1.2.8
      - ziamath>=0.12
      - --editable .
