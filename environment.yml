# Untested: see docs/install.md.
#   conda env create -f environment.yml && conda activate soar && pip install --no-deps .
name: soar
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - c-compiler
  - h5py>=3.11
  - jinja2>=3.1
  - matplotlib-base>=3.9
  - meshio>=5.3.5
  - nibabel>=5.2
  - numpy>=2
  - openpyxl>=3.1
  - pillow>=10
  - pint>=0.24
  - pip
  - psutil>=6
  - pydantic>=2.9
  - pynrrd>=1.1
  - python-gmsh>=4.13
  - pyvista>=0.46
  - rich>=13
  - scipy>=1.14
  - threadpoolctl>=3.5
  - tifffile>=2024.8
  - tomli-w>=1
  - typer>=0.15
