"""Ask pip whether each install command resolves, for every distribution, on x86 and on ARM.

It needs the network, and installs nothing. pip reads environment markers for the Python that runs
it, not for the target, so a library's conditional dependencies may differ on the target itself.
"""

import argparse
import json
import subprocess
import sys
import tempfile

from .set_up import ROOT, UBUNTU, Ubuntu

ARCHITECTURES = ("x86_64", "aarch64")
OLDEST_GLIBC_MINOR = 17  # manylinux2014, the first standard with ARM wheels.
SHOWN = ("numpy", "numba", "pandas", "gtsam")


class UnresolvedError(Exception):
    pass


def target_options(ubuntu: Ubuntu, architecture: str) -> list[str]:
    """pip does not infer the older glibcs from a newer one, so each is named."""
    minors = range(ubuntu.glibc_minor, OLDEST_GLIBC_MINOR - 1, -1)
    tags = [*(f"manylinux_2_{minor}" for minor in minors), "manylinux2014"]
    platforms = [f"--platform={tag}_{architecture}" for tag in tags]
    return [f"--python-version={ubuntu.python}", "--only-binary=:all:", *platforms]


def resolve(requirements: list[str], ubuntu: Ubuntu, architecture: str) -> dict[str, str]:
    """The version that pip would install of each package."""
    with tempfile.TemporaryDirectory() as target:
        dry_run = ["--dry-run", "--ignore-installed", "--quiet", "--report=-", f"--target={target}"]
        options = [*dry_run, *target_options(ubuntu, architecture)]
        command = [sys.executable, "-m", "pip", "install", *options, *requirements]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if done.returncode:
        raise UnresolvedError(done.stderr.strip())
    packages = [entry["metadata"] for entry in json.loads(done.stdout)["install"]]
    return {package["name"].lower(): package["version"] for package in packages}


def install_commands(distribution: str) -> dict[str, list[str]]:
    """apt's versions go with the constraints file, so that one which replaces them fails."""
    constraints = f"constraints/{distribution}.txt"
    return {
        constraints: ["-r", constraints, *UBUNTU[distribution].kept.split()],
        ".[mapping]": [".[mapping]"],  # Whatever `pip install .` needs, and GTSAM.
    }


def check(distribution: str, architecture: str) -> bool:
    """Prints a line for each install command, and says whether all resolve."""
    passed = True
    for name, requirements in install_commands(distribution).items():
        try:
            versions = resolve(requirements, UBUNTU[distribution], architecture)
        except UnresolvedError as error:
            passed = False
            outcome = f"FAILED\n{error}"
        else:
            outcome = ", ".join(f"{key} {versions[key]}" for key in SHOWN if key in versions)
        print(f"{distribution:8}{architecture:9}{name:25}{outcome}", flush=True)
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("distributions", nargs="*", help=f"of {', '.join(UBUNTU)}; all by default")
    distributions = parser.parse_args().distributions or list(UBUNTU)
    if unknown := [name for name in distributions if name not in UBUNTU]:
        parser.error(f"no such distribution: {unknown[0]}; there are {', '.join(UBUNTU)}")
    passed = [check(name, architecture) for name in distributions for architecture in ARCHITECTURES]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
