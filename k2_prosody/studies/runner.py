"""Running a recipe from its first stage to its studies."""

import logging
from collections.abc import Sequence
from importlib import import_module

from k2_prosody.recipes.experiment import Experiment
from k2_prosody.recipes.runner import format_results, record_results, recorded_results, run_systems
from k2_prosody.studies import STUDIES
from k2_prosody.support.errors import ProsodyError

__all__ = ["run_recipe"]

logger = logging.getLogger(__name__)


def run_recipe(experiment: Experiment, studies: Sequence[str] = ()) -> None:
    """Run ``studies``, and record what they find in the experiment's ``results.json``.

    With none, the recipe's systems run, and then its default studies.
    """
    names = studies or experiment.config.default_studies
    for name in names:
        if name not in STUDIES:
            raise ProsodyError(f"There is no study '{name}'; known: {', '.join(STUDIES)}")
    experiment.save()
    experiment.prepare()
    if not studies and (experiment.config.systems or experiment.config.ablations):
        print(format_results(run_systems(experiment)))
    for name in names:
        logger.info("Study %s", name)
        study = import_module(f"k2_prosody.studies.{name}")
        found = study.run(experiment, dict(experiment.config.studies.get(name, {})))
        earlier = recorded_results(experiment)
        studies_so_far = earlier.get("studies", {}) | {name: found}
        # A paper's entry always comes from its latest run, even if that has no headline.
        papers = {key: own["headline"] for key, own in studies_so_far.items() if "headline" in own}
        record_results(experiment, {"studies": studies_so_far, "papers": papers})
        if entry := found.get("headline"):
            print("{}: ours {gain:.1f}% (p = {p:.2g}), the paper's {paper}%".format(name, **entry))
