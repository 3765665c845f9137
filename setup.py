"""For pip, which reads setup.cfg. Colcon builds the package from CMakeLists.txt."""

from setuptools import setup

setup()
