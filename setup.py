"""For pip, which reads pyproject.toml. Colcon builds the package from CMakeLists.txt."""

from setuptools import setup

setup()
