"""The models that jheston exports, by the names that files and the command line give them."""

import functools
import importlib
import pkgutil
import re

from jheston.models.base import Model


@functools.cache
def built_in_models() -> dict[str, type[Model]]:
    """Every public subclass of ``Model`` in this folder, by its name in kebab case."""
    folder = importlib.import_module("jheston.models")
    for module in pkgutil.iter_modules(folder.__path__, "jheston.models."):
        importlib.import_module(module.name)
    kinds, found = Model.__subclasses__(), {}
    for kind in kinds:
        kinds += kind.__subclasses__()
        if kind.__module__.startswith("jheston.models.") and not kind.__name__.startswith("_"):
            found[re.sub(r"(?<=[a-z])(?=[A-Z])", "-", kind.__name__).lower()] = kind
    return dict(sorted(found.items()))
