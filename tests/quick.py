"""A pytest plugin that keeps a slice of the tests, for `.ci/quick`.

Each folder gives the same number of tests, so the slice stays quick as the suite grows. They come
from its files in turn, and each runs only its first case. Tests marked `slow` are passed over.
"""

import itertools

import pytest
from hypothesis import settings

#: With these, the slice takes under a minute on two cores, once the kernels are compiled.
TESTS_PER_FOLDER = 20
EXAMPLES = 10


def pytest_configure():
    settings.register_profile("quick", settings.get_profile("seeded"), max_examples=EXAMPLES)
    settings.load_profile("quick")


def first_cases(items):
    return [cases[0] for cases in grouped(items, lambda item: item.originalname)]


def grouped(items, key):
    groups = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups.values()


def slice_of(folder):
    files = [first_cases(file) for file in grouped(folder, lambda item: item.path)]
    in_turn = itertools.chain.from_iterable(itertools.zip_longest(*files))
    return itertools.islice(filter(None, in_turn), TESTS_PER_FOLDER)


@pytest.hookimpl(trylast=True)  # So that the slice is taken from what -k leaves.
def pytest_collection_modifyitems(config, items):
    fast = [item for item in items if not item.get_closest_marker("slow")]
    folders = grouped(fast, lambda item: item.path.parent)
    kept = {item for folder in folders for item in slice_of(folder)}
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]
