"""A folder of wheels made with no network, and a machine in a folder to install it on."""

import compileall
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from zipfile import ZipFile

import pip
import pytest

from tests.support import ROOT

# The real systemctl enables units in the folder. Starting one takes a running systemd, so this
# stands in for that part: a release fails to start, or dies later, if its wheel holds such a file.
SYSTEMCTL = """#!/bin/sh
root=${1#--root=}
case $* in
*able\\ clinicgrid) exec REAL "$@" ;;
*ActiveState*) [ -e "$root/run/running" ] && echo active || echo inactive ;;
*InvocationID*) cat "$root/run/starts" ;;
*stop*) rm -f "$root/run/running" ;;
*start\\ clinicgrid)
    rm -f "$root/run/running"
    echo start >>"$root/run/starts"
    [ ! -e "$root"/opt/clinicgrid/current/lib/*/site-packages/fails-to-start ] || exit 1
    "$root/usr/local/bin/clinicgrid" --version >"$root/run/running" ;;
esac
"""
SLEEP = """#!/bin/sh
packages=$(echo "$DESTDIR"/opt/clinicgrid/current/lib/*/site-packages)
[ ! -e "$packages/dies-later" ] || echo restart >>"$DESTDIR/run/starts"
[ ! -e "$packages/link-drops" ] || kill -HUP $PPID
"""


def write_wheel(folder, name, version, files=(), requires=""):
    info = f"{name}-{version}.dist-info"
    contents = {
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{requires}",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/RECORD": "",
    } | dict(files)
    path = folder / f"{name}-{version}-py3-none-any.whl"
    with ZipFile(path, "w") as wheel:
        for member, content in contents.items():
            wheel.writestr(member, content)
    return path


@pytest.fixture(scope="session")
def pip_wheel(tmp_path_factory):
    """pip, as bytecode alone. Compiling it would be most of each install's time."""
    folder = tmp_path_factory.mktemp("pip")
    package = shutil.copytree(Path(pip.__file__).parent, folder / "pip", ignore=shutil.ignore_patterns("__pycache__"))
    assert compileall.compile_dir(package, legacy=True, quiet=1)
    files = (path for path in package.rglob("*") if path.is_file() and path.suffix != ".py")
    return write_wheel(
        folder, "pip", pip.__version__, {str(path.relative_to(folder)): path.read_bytes() for path in files}
    )


class Machine:
    def __init__(self, folder, pip_wheel):
        self._folder, self._pip_wheel = folder, pip_wheel
        self.root = folder / "root"
        self.site = self.root / "etc/clinicgrid/site.toml"
        self.launcher = self.root / "usr/local/bin/clinicgrid"
        (self.root / "run/systemd/system").mkdir(parents=True)
        (self.root / "run/starts").touch()
        (folder / "bin").mkdir()
        systemctl = SYSTEMCTL.replace("REAL", shutil.which("systemctl"))
        for name, script in (("systemctl", systemctl), ("sleep", SLEEP)):
            (folder / "bin" / name).write_text(script)
            (folder / "bin" / name).chmod(0o755)

    def wheels(self, version, *marks):
        """Like make-wheels.sh's folder. The clinicgrid wheel borrows the code that is under test."""
        folder = self._folder / f"USB stick {version}"
        shutil.copytree(ROOT / "systemd", folder)
        shutil.copy(self._pip_wheel, folder)
        (folder / "constraints.txt").write_text("pinned==1\n")
        write_wheel(folder, "pinned", 1)
        write_wheel(folder, "pinned", 2)
        files = dict.fromkeys(marks, "") | {
            "borrowed.pth": f"{ROOT}\n{sysconfig.get_path('purelib')}\n",
            f"clinicgrid-{version}.dist-info/entry_points.txt": (
                "[console_scripts]\nclinicgrid = clinicgrid.main:main\n"
            ),
        }
        write_wheel(folder, "clinicgrid", version, files, "Requires-Dist: pinned\n")
        with (folder / "clinicgrid.service").open("a") as unit:
            unit.write(f"# of version {version}\n")
        return folder

    def install(self, wheels, *arguments):
        environ = os.environ | {
            "DESTDIR": str(self.root),
            "PYTHON": sys.executable,
            "PATH": f"{self._folder}/bin:{os.environ['PATH']}",
        }
        command = ["sh", wheels / "install.sh", *arguments]
        return subprocess.run(command, env=environ, capture_output=True, text=True, umask=0o077)

    def running(self):
        """The version that runs, or None."""
        mark = self.root / "run/running"
        return mark.read_text().split()[-1] if mark.exists() else None

    def stop(self):
        (self.root / "run/running").unlink()

    def starts(self):
        return len((self.root / "run/starts").read_text().split())

    def enabled(self):
        return (self.root / "etc/systemd/system/multi-user.target.wants/clinicgrid.service").is_symlink()

    def installed(self):
        """All that a failed upgrade must leave as it was."""
        unit = self.root / "etc/systemd/system/clinicgrid.service"
        releases = sorted((self.root / "opt/clinicgrid").iterdir())
        return releases, self.launcher.resolve(), unit.read_text(), self.site.read_text(), self.enabled()


@pytest.fixture
def machine(tmp_path, pip_wheel):
    if not shutil.which("systemctl"):
        pytest.skip("systemctl is absent: install the systemd package")
    return Machine(tmp_path, pip_wheel)
