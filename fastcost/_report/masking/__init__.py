"""A rule for each part of the page: ``rule(part, patients)`` gives what may be shown of it.

`Patients` says whether the few would stand out behind a figure, by the counts of `Disclosure`.
"""
