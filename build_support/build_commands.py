"""setuptools commands for the kernel and the message package."""

import shutil
from pathlib import Path

from message_package import HERE, built_messages, is_provided
from setuptools import Distribution
from setuptools.command.build_ext import build_ext

# setuptools supplies distutils, so it has to be imported first.
from distutils.command.install_data import install_data  # isort: skip


class WithData(Distribution):
    """An editable install leaves out data files, and so the messages, unless it finds has_data."""

    def has_data(self) -> bool:
        return True


class BuildKernel(build_ext):
    """Keeps Cython's output out of the source tree."""

    def build_extension(self, extension: object) -> None:
        from Cython.Build import cythonize

        extension.sources = cythonize([extension], build_dir=self.build_temp)[0].sources
        super().build_extension(extension)

    def run(self) -> None:
        super().run()
        # colcon's --symlink-install links the data itself, and would never run install_data.
        if "develop" in getattr(self.distribution, "commands", ()):
            messages = self.get_finalized_command("install_data")
            messages.data_files = []
            messages.run()


class InstallMessages(install_data):
    """Installs constrained_cov_msgs with the data, laid out as ROS packages are."""

    wheels: str | None = None  # pip's choice of ROS wheels, or "none"; under colcon, no choice

    def run(self) -> None:
        if self.wheels != "none" and (self.wheels or not is_provided()):
            build = Path(self.get_finalized_command("build").build_base).resolve()
            prefix = built_messages(build, self.wheels)
            self.data_files = self.data_files + [
                (str(path.parent.relative_to(prefix)), [str(path)])
                for path in sorted(prefix.rglob("*"))
                if path.is_file() and path.suffix != ".pyc"
            ]
        if self.wheels:
            self.data_files = [*self.data_files, self._launchers()]
        super().run()

    def _launchers(self) -> tuple[str, list[str]]:
        """colcon installs the programs where ROS looks for them. pip needs a launcher for each."""
        folder = Path(self.get_finalized_command("build").build_base).resolve() / "launchers"
        folder.mkdir(parents=True, exist_ok=True)
        names = [line.split()[0] for line in self.distribution.entry_points["console_scripts"]]
        copies = [shutil.copy(HERE.parent / "resource/launcher.sh", folder / n) for n in names]
        for copy in copies:
            copy.chmod(0o755)
        return "lib/constrained_cov_ros", list(map(str, copies))
