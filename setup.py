"""What colcon and pip both need. The version and maintainer come from package.xml."""

import os
import sys
import xml.etree.ElementTree as ET
from pathlib import Path

from setuptools import Extension, find_namespace_packages, setup

# Both tools run this file from the folder that holds it, and both want relative paths.
MANIFEST = ET.parse("package.xml").getroot()
NAME = MANIFEST.findtext("name")
MAINTAINER = MANIFEST.find("maintainer")
# pip puts the commands themselves in bin/.
IS_WHEEL = not {"bdist_wheel", "editable_wheel"}.isdisjoint(sys.argv)
COMPILES = os.environ.get("RIDGEKF_KERNELS") != "numpy"


def files(pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in Path().glob(pattern))


KERNELS = Extension(
    f"{NAME}.native._native",
    sources=files(f"{NAME}/native/*.c"),
    depends=files(f"{NAME}/native/*.h") + files(f"{NAME}/kernel/generated/*.h"),
    # Neither -march nor fast-math: the binary must move between machines, and must see NaNs.
    # Python's own flags include -fwrapv, which costs the loops a fifth of their speed.
    extra_compile_args=[
        "-O3",
        "-std=c11",
        "-fno-math-errno",
        "-fno-wrapv",
        "-fno-plt",
        "-Wno-psabi",
    ],
    # Without a compiler the install still succeeds, and the NumPy form runs.
    optional=True,
)

setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    license=MANIFEST.findtext("license"),
    maintainer=MAINTAINER.text,
    maintainer_email=MAINTAINER.get("email"),
    packages=find_namespace_packages(include=[NAME, f"{NAME}.*"], exclude=["*.__pycache__"]),
    include_package_data=False,
    package_data={"": ["py.typed", "*.pyi", "*.yaml", "*.html", "*.css", "*.js", "*.j2"]},
    ext_modules=[KERNELS] if COMPILES and KERNELS.sources else [],
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        *([] if IS_WHEEL else [("bin", ["resource/ridgekf"])]),
        (f"share/{NAME}/launch", files("launch/*.launch.py")),
        (f"share/{NAME}/config", files("config/*")),
    ],
    entry_points={
        "console_scripts": [
            "ridgekf = ridgekf_node.cli.main:main",
            "ridgekf_node = ridgekf_node.ros.main:main",
        ]
    },
    zip_safe=False,
)
