"""Runs the image's compile step, and lists each kernel that Python calls but the step did not."""

import ast
import inspect
import pkgutil
import runpy
import sys
from importlib import import_module

from numba.core.dispatcher import Dispatcher

import gnd_worker


def meaning(module, node):
    if isinstance(node, ast.Name):
        return getattr(module, node.id, None)
    if isinstance(node, ast.Attribute) and inspect.ismodule(owner := meaning(module, node.value)):
        return vars(owner).get(node.attr)
    return None


def called_from_python(module):
    """A kernel that only kernels call is compiled into them."""
    for statement in ast.parse(inspect.getsource(module)).body:
        name = getattr(statement, "name", None)
        if name and not isinstance(getattr(module, name), Dispatcher):
            named = (meaning(module, node) for node in ast.walk(statement))
            yield from (thing for thing in named if isinstance(thing, Dispatcher))


if __name__ == "__main__":
    runpy.run_path(sys.argv[1], run_name="__main__")
    for found in pkgutil.walk_packages(gnd_worker.__path__, "gnd_worker."):
        if not found.name.endswith("__main__"):
            for kernel in called_from_python(import_module(found.name)):
                print("compiled" if kernel.signatures else "unused", found.name, kernel.__name__)
