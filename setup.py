"""The metadata stays here: colcon reads it here, and Humble's setuptools ignores [project]."""

from glob import glob

from setuptools import find_packages, setup

NAME = "psu_registration_ros"
# GTSAM 4.2.0 crashes beside NumPy 2, and after it Python 3.10 has only pre-releases. The "a0" lets
# pip take those, and the upper bound keeps it from the next version's.
GTSAM = "gtsam>=4.2.1a0,<4.4"
OPEN3D = "open3d>=0.18"  # For the simulator and the reference FPFH. It doubles an install's size.

setup(
    name=NAME,
    version="0.2.0",
    description="LiDAR odometry that registers every scan globally, with FPFH and the PSU solver",
    license="MIT",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*")),
    ],
    install_requires=[
        "apsw>=3.43",
        "laspy[lazrs]>=2.4",
        "lz4",
        "matplotlib",
        "mcap>=1.6",
        "numba>=0.59",
        "numpy>=1.22",
        "pandas>=2.0",
        "pypcd4>=1.3",
        "pyproj>=3.3",
        "pyyaml",
        "rosbags>=0.11",
        "scipy>=1.8",
        "tqdm",
        "zstandard",
    ],
    extras_require={
        "mapping": [GTSAM],
        "open3d": [OPEN3D],
        "test": ["catkin-pkg", "evo", GTSAM, OPEN3D, "pytest", "pytest-xdist>=3.2"],
        "bench": ["genz-icp", "kiss-icp", "kiss-matcher", "kiss-slam", "rko-lio", "small-gicp"],
    },
    zip_safe=False,
    entry_points={
        "console_scripts": [
            f"odometry_node = {NAME}.ros.main:main",
            f"mapping_node = {NAME}.ros.mapping_main:main",
            f"simulator_node = {NAME}.ros.simulator_main:main",
            f"psu = {NAME}.cli.main:main",
        ]
    },
)
