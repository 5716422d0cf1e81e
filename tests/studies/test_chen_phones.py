import json

import numpy as np
from hmm_toys import LEXICON, PHONES, saying, toy_model

from k2_prosody.aligner.aligner import Aligner
from k2_prosody.phrasing.phone_sets import PHONE_SETS
from k2_prosody.phrasing.transcripts import PhraseTranscript
from k2_prosody.studies.chen.phones import format_phone_tables, phone_tables


def test_only_the_lengthened_allophones_can_be_told_apart():
    random = np.random.default_rng(0)
    model, utterances = toy_model(random), []
    for _ in range(60):
        final = np.append(random.random(3) < 0.4, True)
        parts = [part for ends in final for part in (saying("B"), saying("AA", 6 if ends else 2))]
        scores = np.concatenate([*parts, saying("SIL")])
        alignment = Aligner(model, LEXICON).align_transcript(scores, ["ba"] * 4)
        utterances.append((scores, PhraseTranscript(alignment, PHONES, final)))
    sets = {name: PHONE_SETS[name] for name in ("IND", "FV", "IC")}
    tables = phone_tables(model, utterances[:40], utterances[40:45], utterances[45:], sets)
    assert {row["accuracy"] for row in tables["table_2"].values()} == {100}
    final, initial = (tables["table_3"][name]["EDHMM"] for name in ("FV", "IC"))
    assert final["PD"] == final["PD with priors"] == 100
    assert max(final["IND"], final["unmarked"], initial["PD"]) < 90
    printed = format_phone_tables(json.loads(json.dumps(tables)))
    assert "| FV | 5 |" in " ".join(printed.split())
