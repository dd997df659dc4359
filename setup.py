"""The one part of the Python package that pyproject.toml cannot declare."""

from setuptools import Extension, setup

native = Extension(
    "pnrt._native", ["python/pnrt/_native.c"], include_dirs=["include"], depends=["include/pnrt.h"]
)
setup(ext_modules=[native])
