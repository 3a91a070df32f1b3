"""Make `.venv` ready for the demo, the tests and the benchmarks. Needs only the standard library.

With a ROS sourced, the environment sits on top of it. Otherwise ROS comes from PyPI wheels.
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
LINTERS = ("ruff==0.17.8", "mypy==2.5.0", "types-PyYAML", "types-tqdm")
OPEN3D_LIBRARIES = (
    "libusb-1.0-0",
    "libegl1",
    "libgl1",
    "libx11-6",
    "libudev1",
    "libidn2-0",
    "libgomp1",
)

TF2_MSGS = {
    "msg/TFMessage.msg": "geometry_msgs/TransformStamped[] transforms\n",
    "package.xml": """<package format="3">
  <name>tf2_msgs</name><version>0.0.0</version><description>TFMessage only</description>
  <maintainer email="maintainers@example.org">psu_registration_ros</maintainer>
  <license>MIT</license>
  <buildtool_depend>ament_cmake</buildtool_depend><depend>geometry_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
""",
    "CMakeLists.txt": """cmake_minimum_required(VERSION 3.20)
project(tf2_msgs)
find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
""",
}


def run(*command: object, cwd: Path = ROOT, **variables: str) -> str:
    """Quiet unless it fails."""
    words = [str(word) for word in command]
    done = subprocess.run(
        words, cwd=cwd, env=os.environ | variables, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}\nset-up failed at: {' '.join(words)}")
    return done.stdout.strip()


def imports(python: object, module: str) -> bool:
    return (
        subprocess.run([str(python), "-c", f"import {module}"], capture_output=True).returncode == 0
    )


def generate_tf2_msgs() -> None:
    if not shutil.which("c++"):
        sys.exit(
            "generating tf2_msgs needs a C++ compiler: apt install build-essential python3-dev"
        )
    # The wheels' CMake files name include folders of the machine that built them.
    folders = {
        r"/opt/python/[^;\"]*/numpy/_?core/include": "import numpy; print(numpy.get_include())",
        r"/opt/python/[^;\"]*/include/python[\d.]+": (
            "import sysconfig; print(sysconfig.get_path('include'))"
        ),
    }
    for stale, question in folders.items():
        folder = run(PYTHON, "-c", question)
        for file in VENV.glob("share/*/cmake/*.cmake"):
            if re.search(stale, text := file.read_text()):
                file.write_text(re.sub(stale, folder, text))
    prefix = str(VENV)
    variables = {
        "AMENT_PREFIX_PATH": prefix,
        "CMAKE_PREFIX_PATH": prefix,
        "PATH": f"{VENV}/bin:{os.environ['PATH']}",
    }
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch)
        (source / "msg").mkdir()
        for name, text in TF2_MSGS.items():
            (source / name).write_text(text)
        options = [
            f"-DCMAKE_INSTALL_PREFIX={VENV}",
            f"-DPython3_EXECUTABLE={PYTHON}",
            "-DBUILD_TESTING=OFF",
        ]
        run("cmake", "-S", ".", "-B", "build", *options, cwd=source, **variables)
        run(
            "cmake",
            "--build",
            "build",
            "--parallel",
            "2",
            "--target",
            "install",
            cwd=source,
            **variables,
        )


def unpack_open3d_libraries() -> None:
    """Open3D links to desktop libraries. The missing ones go in `.venv/lib`, without root."""
    if not shutil.which("apt-get"):
        sys.exit("Open3D cannot be loaded; install your system's libusb-1.0, libEGL and libGL")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name in ("lists/partial", "cache/archives/partial"):
            (folder / name).mkdir(parents=True)
        apt = [
            "apt-get",
            "-qq",
            f"-oDir::State::Lists={folder}/lists",
            f"-oDir::Cache={folder}/cache",
            "-oDebug::NoLocking=1",
        ]
        run(*apt, "update")
        run(
            *apt,
            "install",
            "--download-only",
            "--no-install-recommends",
            "--no-upgrade",
            "-y",
            *OPEN3D_LIBRARIES,
        )
        for package in folder.glob("cache/archives/*.deb"):
            run("dpkg", "-x", package, folder / "files")
        for library in [*folder.glob("files/lib/*/*.so.*"), *folder.glob("files/usr/lib/*/*.so.*")]:
            if library.exists():
                shutil.copy(library, VENV / "lib")


def main(extras: str) -> None:
    os.environ["LD_LIBRARY_PATH"] = os.pathsep.join(
        filter(None, [str(VENV / "lib"), os.environ.get("LD_LIBRARY_PATH")])
    )
    distro = os.environ.get("ROS_DISTRO", "") if imports(sys.executable, "rclpy") else ""
    kind, marker = distro or "wheels", VENV / "psu-ros"
    if marker.exists() and marker.read_text() != kind:
        sys.exit(
            f".venv was made for ROS from '{marker.read_text()}', not '{kind}': remove it first"
        )
    inputs = b"".join(
        path.read_bytes()
        for path in (ROOT / "setup.py", ROOT / "tools/ros-wheels.txt", Path(__file__))
    )
    stamp = VENV / f"psu-{extras}-{hashlib.sha256(inputs).hexdigest()[:12]}"
    if stamp.exists():
        return

    print(f"Setting up .venv with ROS from {kind}. The first time takes a few minutes.", flush=True)
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True, symlinks=True, system_site_packages=bool(distro))
    marker.write_text(kind)
    ros = ["-r", "tools/ros-wheels.txt"]
    if distro:  # Its message packages were built against its NumPy's major version.
        ros = [f"numpy=={run(sys.executable, '-c', 'import numpy; print(numpy.__version__[0])')}.*"]
    run(PYTHON, "-m", "pip", "install", "--upgrade", "pip")
    run(PYTHON, "-m", "pip", "install", "--use-pep517", *ros, *LINTERS, "-e", f".[{extras}]")
    if not imports(PYTHON, "tf2_msgs.msg"):
        generate_tf2_msgs()
    if not imports(PYTHON, "open3d"):
        unpack_open3d_libraries()
    run(PYTHON, "-c", "import open3d, rclpy, tf2_msgs.msg")
    stamp.touch()


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "test")
