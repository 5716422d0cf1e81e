"""The second step: a model from transcribed speech."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

import torch
from lhotse import CutSet
from lhotse.cut import Cut

from k2_prosody.corpora.cuts import read_cuts
from k2_prosody.corpora.resources import find_lm, open_lexicon
from k2_prosody.decoding.inputs import Lists
from k2_prosody.lattice.formats.nbest.files import NbestSource
from k2_prosody.model_folder.config import ModelConfig
from k2_prosody.model_folder.continuing import check_start, continued_config, inherit_tuning
from k2_prosody.model_folder.copying import check_writable
from k2_prosody.model_folder.model import Model
from k2_prosody.model_folder.system import SYSTEMS
from k2_prosody.model_folder.training import train_model
from k2_prosody.model_folder.training_cuts import training_cuts
from k2_prosody.steps.settings import Settings, changed_settings, read_settings
from k2_prosody.support.errors import ProsodyError
from k2_prosody.support.k2_runtime import import_k2
from k2_prosody.support.left_out import LeftOut
from k2_prosody.support.threads import no_spinning_threads
from k2_prosody.text.lexicon import Lexicon
from k2_prosody.tuning.cross_fitting import learn_weights

__all__ = ["train"]


@no_spinning_threads()
def train(
    cuts: str | Path | Iterable[Cut],
    folder: str | Path,
    lexicon: str | Path | Lexicon | None = None,
    config: ModelConfig | Settings = None,
    executor: Executor | None = None,
    *,
    lm: str | Path | None = None,
    alignments: str | Path | None = None,
    allow_commands: bool = False,
    alignment_dir: Path | None = None,
    nbest: Lists | None = None,
    systems: Mapping[str, Sequence[str]] | None = None,
    start: str | Path | Model | None = None,
    device: str = "cpu",
) -> Model:
    """Train the aligner, align the cuts with their transcripts, and fit each scorer.

    A rerun makes only the parts that are missing, or whose audio, text or settings have changed.

    Args:
        cuts: Transcribed speech: what ``extract`` returned or wrote, any other ``CutSet``, a
            Lhotse manifest or a Kaldi data folder. Transcripts may have capitals, punctuation
            and digits. Speed-perturbed cuts are left out unless ``config`` says otherwise.
        folder: Becomes the model.
        lexicon: A lexicon file, a Kaldi or icefall ``lang`` folder, or one of ``"cmudict"``,
            ``"pocketsphinx"`` and ``"french"``. By default it is CMUdict, or that of ``start``.
        config: A ``ModelConfig``, its fields as a dict, or a YAML file that holds them.
        executor: Runs batches of cuts. With none, this process does.
        lm: An ARPA file or ``"pocketsphinx"``, for lattices with no language-model scores.
        alignments: A CTM file, a folder of TextGrids, or ``"lhotse"`` for the cuts' own. They
            take the place of the aligner's.
        allow_commands: Run the shell commands that the cuts give as their audio.
        alignment_dir: Keeps the training alignments. By default the model folder does.
        nbest: The first pass's N-best lists for ``cuts``, in any form that ``tune`` takes. The
            weights are then learnt from these, which takes about as long again, and a dev set
            has only a few left to set.
        systems: The column patterns of each system that is learnt from ``nbest``, by its name.
            By default they are all the standard systems.
        start: A model to go on from, such as ``"english"``. Its network is trained further, and its
            other parts and its weights are kept. ``config`` then holds only what should change,
            and the scorers that it names are added.
        device: Where torch trains the frame network, such as ``"cuda"``. Only the CPU is tested.

    Returns:
        The model, which needs weights from ``start``, ``nbest`` or ``tune`` before it can rescore.

    Example:
        Five sentences are enough to show the call. A useful model needs an hour or more.

        >>> import tempfile
        >>> small = {"scorers": {"duration": {}}, "letter_to_sound": False}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     "duration.phone" in train("docs/example/audio", folder, config=small).columns
        True
    """
    check_writable(Path(folder))
    _check_device(device)
    source, left_out = config if isinstance(config, str | Path) else "config", LeftOut()
    first = Model(start) if isinstance(start, str | Path) else start
    if first:
        settings = continued_config(first, changed_settings(ModelConfig, config), source)
    else:
        settings = read_settings(ModelConfig, config)
    given = read_cuts(cuts, allow_commands, left_out) if isinstance(cuts, str | Path) else cuts
    if lexicon is None and first:
        lexicon = first.listed_words
    elif not isinstance(lexicon, Lexicon):
        lexicon = open_lexicon(lexicon or "cmudict", settings.language)
    if first:
        check_start(first, Path(folder), lexicon)
    usable, ngram = training_cuts(given, lexicon, settings, left_out), find_lm(lm) if lm else None
    lists = nbest if nbest is None or isinstance(nbest, NbestSource) else NbestSource(nbest)
    trainer = partial(
        train_model, executor=executor, alignments=alignments, start=first, device=device
    )
    only_whole: dict[str, Any] = {"lm": ngram, "alignment_dir": alignment_dir}
    model = trainer(usable, lexicon, folder, settings, config_source=source, **only_whole)
    left_out.save(model.folder / "failures.json")

    def train_half(half: CutSet, half_folder: Path, half_settings: ModelConfig) -> Model:
        return trainer(half, lexicon, half_folder, half_settings)

    if lists is not None:
        import_k2()
        learn_weights(model, usable, lists, train_half, executor, systems or SYSTEMS)
    if first:
        inherit_tuning(first, model)
    return model


def _check_device(device: str) -> None:
    try:
        torch.ones(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).partition("\n")[0]
        raise ProsodyError(f"Torch cannot train on the device '{device}': {cause}") from error
