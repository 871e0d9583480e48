"""Installs the last commit into a virtual environment of its own, as a user would."""

import site
import subprocess
import sys
import sysconfig
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def install(folder, source):
    """Install from a "wheel" or from "git". Return the environment and its site-packages."""
    venv = folder / "venv"
    run(sys.executable, "-m", "venv", venv)
    # Borrow the dependencies. A plain path does not start this checkout's editable install.
    packages = Path(sysconfig.get_path("purelib", vars={"base": venv}))
    (packages / "dependencies.pth").write_text(site.getsitepackages()[0])

    requirement = f"git+{CHECKOUT.as_uri()}"
    if source == "wheel":
        run(venv / "bin/pip", "wheel", "--no-deps", "--wheel-dir", folder, requirement)
        [requirement] = folder.glob("*.whl")
    run(venv / "bin/pip", "install", "--no-deps", "--ignore-installed", requirement)
    return venv, packages
