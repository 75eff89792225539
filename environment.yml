# From the project's root: conda env create -f environment.yml
name: pdefrf
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - mpich
  - python-gmsh
  - pyvista
  - c-compiler
  - h5py
  - matplotlib-base
  - plotly
  - rich
  - scipy>=1.15
  - sympy
  - threadpoolctl
  - tqdm
  - typer
  - pip
  - pip:
      - .
