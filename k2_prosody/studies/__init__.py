"""Studies: a paper's tables, computed on an experiment.

A study is a module with ``run(experiment, options) -> dict``, which prints its tables and returns
their figures. ``options`` is its section of the recipe's ``studies``. A paper's study works
whichever scorers the recipe has. It puts its main result under ``headline``, which is also
recorded under ``papers`` in ``results.json``.
"""

STUDIES = (
    "aradilla",
    "chen",
    "conditions",
    "control",
    "ctc",
    "english",
    "errors",
    "hirose",
    "ludusan",
    "seppi",
    "small_dev",
)
