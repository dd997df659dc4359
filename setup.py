"""The one part of the Python package that pyproject.toml cannot declare."""

from setuptools import Extension, setup

native = Extension(
    "pnrt._native",
    ["bindings/python/pnrt/_native.c"],
    include_dirs=["bindings/c"],
    depends=["bindings/c/pnrt.h"],
)
setup(ext_modules=[native])
