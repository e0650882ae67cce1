"""Builds constrained_cov_msgs. It lies below the root package.xml, where colcon does not look."""

import hashlib
import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

NAME = "constrained_cov_msgs"
HERE = Path(__file__).resolve().parent
SOURCE = HERE.parent / NAME


def is_provided() -> bool:
    """Whether the environment has these very messages, as a package of their own."""
    interfaces = [
        p.relative_to(SOURCE) for kind in ("msg", "srv") for p in SOURCE.glob(f"{kind}/*")
    ]
    for prefix in map(Path, _ament_prefixes()):
        share = prefix / "share"
        is_our_copy = (share / "constrained_cov_ros").exists() and not (
            share / "colcon-core/packages" / NAME
        ).exists()
        if not is_our_copy and all(_same(SOURCE / i, share / NAME / i) for i in interfaces):
            return True
    return False


def built_messages(build: Path, wheels: str | None) -> Path:
    """An install prefix with the message package, built only if its sources or ROS changed."""
    ros = wheels or os.environ.get("ROS_DISTRO", "")
    digest = hashlib.sha256(f"{ros} {sysconfig.get_config_var('SOABI')}".encode())
    for path in sorted(SOURCE.rglob("*")):
        if path.is_file():
            digest.update(path.name.encode() + path.read_bytes())
    prefix = build / f"messages-{digest.hexdigest()[:16]}"
    if not prefix.exists():
        build.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=build) as work:
            run_cmake(SOURCE, Path(work), [] if wheels else _ament_prefixes())
            (Path(work) / "install").rename(prefix)
    return prefix


def run_cmake(source: Path, work: Path, prefixes: list[str]) -> None:
    """Installs an interface package in work/install, against these prefixes and ament's own."""
    ament = importlib.util.find_spec("ament_package")
    programs = os.pathsep.join([*os.get_exec_path(), str(Path(sys.executable).parent)])
    cmake = shutil.which("cmake", path=programs)
    if ament is None or ament.origin is None or cmake is None:
        raise SystemExit(
            "error: building the messages needs cmake and ROS 2: source its setup.bash, and run "
            "rosdep install --from-paths src"
        )
    # In pip's isolated build the ROS wheels are not under sys.prefix.
    ros = os.pathsep.join([*prefixes, str(Path(ament.origin).parents[4])])
    environment = {**os.environ, "AMENT_PREFIX_PATH": ros, "CMAKE_PREFIX_PATH": ros}
    configure = [
        *("-S", str(source), "-B", str(work / "build"), "-Wno-dev"),
        "-DBUILD_TESTING=OFF",
        "-DCMAKE_BUILD_TYPE=Release",
        f"-DCMAKE_INSTALL_PREFIX={work / 'install'}",
        f"-DCMAKE_PROJECT_INCLUDE={HERE / 'ros_wheels.cmake'}",
        f"-DPython3_EXECUTABLE={sys.executable}",
        # Humble would choose local/lib, which colcon does not put on a Python package's path.
        f"-DPYTHON_INSTALL_DIR=lib/python{sysconfig.get_python_version()}/site-packages",
    ]
    compile_ = ["--build", str(work / "build"), "--parallel", str(os.cpu_count() or 1)]
    for arguments in (configure, compile_, ["--install", str(work / "build")]):
        subprocess.run([cmake, *arguments], check=True, env=environment, stdout=subprocess.DEVNULL)


def _ament_prefixes() -> list[str]:
    return [path for path in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep) if path]


def _same(ours: Path, theirs: Path) -> bool:
    return theirs.is_file() and theirs.read_bytes() == ours.read_bytes()
