import os
import sys
from glob import glob

from setuptools import Extension, find_packages, setup

sys.path.insert(0, os.path.join(os.path.dirname(os.path.realpath(__file__)), "build_support"))
from build_commands import BuildKernel, InstallMessages, WithData
from ros_wheels import build_requirements, runtime_requirements

PACKAGE = "constrained_cov_ros"

setup(
    name=PACKAGE,
    version="0.2.0",
    description="Exact covariances and consistency diagnostics for constrained estimators",
    license="Apache-2.0",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    include_package_data=False,
    package_data={
        PACKAGE: ["py.typed"],
        f"{PACKAGE}.io": ["msg/*.msg"],
        f"{PACKAGE}.report": ["templates/*"],
        f"{PACKAGE}.sparse": ["*.pyi"],
    },
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/config", sorted(glob("config/*"))),
        (f"share/{PACKAGE}/launch", sorted(glob("launch/*"))),
    ],
    ext_modules=[
        Extension(
            f"{PACKAGE}.sparse._kernel",
            [f"{PACKAGE}/sparse/_kernel.pyx"],
            depends=sorted(glob(f"{PACKAGE}/sparse/kernel/**/*.hpp", recursive=True)),
            include_dirs=[f"{PACKAGE}/sparse"],
            language="c++",
            extra_compile_args=[
                "-std=gnu++17",
                "-O3",
                "-g0",
                "-fopenmp-simd",
                "-fno-math-errno",
                "-Wno-psabi",
            ],
            extra_link_args=["-pthread"],
        )
    ],
    distclass=WithData,
    cmdclass={"build_ext": BuildKernel, "install_data": InstallMessages},
    install_requires=[
        "jinja2",
        "matplotlib>=3.5",
        "numpy>=1.21",
        "orjson",  # for its fast and exact text of numbers
        "plotly",  # for its plotly.js, which the pages inline
        "pymap3d",
        "pynmeagps>=1.1.8",
        "python-dateutil",
        "pyyaml",
        "rosbags>=0.11.9,<0.12",  # the readers of damaged bags reach into it
        "scipy>=1.8",
        "threadpoolctl",
        "tqdm",
        "transforms3d",
        "utm>=0.8",
    ],
    extras_require={
        "ros": runtime_requirements("jazzy"),
        "ros-kilted": runtime_requirements("kilted"),
        "gtsam": ["gtsam>=4.2"],
        "px4": ["pyulog"],  # Its latest release asks for a newer NumPy than Humble has.
        "dask": ["dask[distributed]"],
        "test": [
            "cmeel-eigen",
            "hypothesis",
            "markdown-it-py",
            "playwright",
            "psutil",
            "pytest",
            "pytest-xdist",
        ],
        # For the tests that build an interface package of their own.
        "ros-build": build_requirements("jazzy"),
        "dev": ["cython>=3", "import-linter", "mypy", "ruff", "types-PyYAML"],
    },
    entry_points={
        "console_scripts": [
            f"constrained-cov = {PACKAGE}.cli.main:main",
            f"covariance_node = {PACKAGE}.ros.covariance_node:main",
            f"koopman_slam_node = {PACKAGE}.applications.koopman.koopman_slam_node:main",
            f"pushing_node = {PACKAGE}.applications.pushing.pushing_node:main",
            f"player_node = {PACKAGE}.applications.replay.player_node:main",
            f"range_slam_node = {PACKAGE}.applications.range_slam.range_slam_node:main",
        ]
    },
    zip_safe=False,
)
