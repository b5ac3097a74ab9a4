import doctest
import importlib
import pkgutil

import pytest

import trigg.models
from trigg.models.registry import MODELS

MODULES = [found.name for found in pkgutil.walk_packages(trigg.models.__path__, "trigg.models.")]
WITH_EXAMPLES = [
    name for name in MODULES if any(t.examples for t in doctest.DocTestFinder().find(importlib.import_module(name)))
]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_the_docstrings_run_as_shown(module):
    assert doctest.testmod(importlib.import_module(module)).failed == 0


def test_every_model_has_an_example():
    # The registry completes a model that holds others, in a subclass of its own.
    defined = [model.__base__ if model.__module__ == "trigg.models.registry" else model for model in MODELS.values()]
    assert {model.__module__ for model in defined} <= set(WITH_EXAMPLES)
