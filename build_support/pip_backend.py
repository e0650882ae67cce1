"""setuptools' backend, plus the message package. colcon never comes here."""

from typing import Any

from build_commands import InstallMessages
from ros_wheels import build_requirements, chosen_distro
from setuptools.build_meta import *  # noqa: F403

InstallMessages.wheels = chosen_distro()


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    return build_requirements(InstallMessages.wheels)


get_requires_for_build_editable = get_requires_for_build_wheel
