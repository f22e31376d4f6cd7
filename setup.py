"""Builds the compiled forwarder. Without a compiler the install goes on, and the Python forwarder is used."""

import sys
from glob import glob

from setuptools import Extension, find_packages, setup

PACKAGES = [*find_packages(include=["emu", "emu.*", "router", "router.*"]), "emu.topologies"]
FOLDER = "router/forwarding/compiled"
CORE = Extension(
    "router.forwarding.compiled.core",
    [f"{FOLDER}/core.pyx"],
    depends=sorted(glob(f"{FOLDER}/*.pxi")),
    define_macros=[("_GNU_SOURCE", "1")],
    extra_compile_args=["-O3", "-g0"],
    optional=True,
)

if sys.platform == "linux":
    from Cython.Build import cythonize

    extensions = cythonize([CORE], build_dir="build", quiet=True)
    for extension in extensions:
        extension.optional = True  # cythonize does not carry it over
    setup(packages=PACKAGES, ext_modules=extensions)
else:
    setup(packages=PACKAGES)
