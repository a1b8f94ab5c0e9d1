name: semitrial
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11,<3.15
  - jinja2>=3.1
  - matplotlib-base>=3.9
  - msgspec>=0.19
  - numpy>=2.0
  - pandas>=2.2.2
  - pyarrow>=18
  - pydantic>=2.11
  - pygments>=2.17
  - pyreadstat>=1.3
  - python-calamine>=0.4
  - pyyaml>=6
  - rich>=13.9
  - threadpoolctl>=3.5
  # Without these two upper bounds, pip would replace conda's builds with its own.
  - scipy>=1.15,<1.17 # pyGAM's bound
  - packaging>=24,<26 # Snakemake's bound
  - pip
  - pip:
      - pygam>=0.12,<0.13
      - rdata>=1.1,<1.2
      - snakemake>=9.27,<10
      - snakemake-interface-logger-plugins>=2,<3
