corpus: librispeech
lexicon: pocketsphinx
lm: pocketsphinx
first_pass: pocketsphinx
model:
  lattices:
    lm_scale: 9
    word_penalty: -10
systems: [baseline, realigned, prosody, templates, network, acoustic, fast, full]
ablations:
  phone_count: ["kind:first_pass", "spectral.phones"]
  # `realigned` and one kind of prosody
  timing:
    ["kind:first_pass", "kind:spectral", "duration.*", "pauses.*", "neural.*_duration", "neural.*_states"]
  pitch: ["kind:first_pass", "kind:spectral", "neural.*_pitch"]
  syllables_and_above:
    ["kind:first_pass", "kind:spectral", "neural.syllable_*", "neural.pause_*", "duration.word", "pauses.*", "phrases.*"]
seeds: 3
studies:
  chen:
    labels: ../labels
    text: ../labels/libritts-train.tsv.gz
    dev_cuts: 80
    test_cuts: 300
    # The weights are the centre of the grid that is tried on dev.
    first_pass: {lm_scale: 8, word_penalty: -12, max_active_states: 4000, max_arcs_per_s: 1000}
    phone_sets: [FVFC, ICIV]
  hirose: {labels: ../labels, tunes: ../tunes}
  ludusan:
    labels: ../labels
    split_by: gender
    # The part `two_passes` needs the built-in first pass, which is too weak here, and on a sample
    # too noisy, to show a gain of 2%. With it, the last three settings apply.
    parts: [agreement, rescoring]
    first_pass_cuts: {dev: 100, test: 200}
    first_pass: {lm_scale: 6, word_penalty: -10, max_active_states: 1000, lattice_beam: 7}
    weighted_factors: [0.25, 0.75, 2]
  seppi:
    attributes: [duration, speaking_rate, loudness, pitch, voice_quality]
    functionals: [moments]
    select: false
    longer_units: [syllable, word]
    stores:
      - {hours: 0.6, speakers: 4}
      - {hours: 0.6, speakers: 10}
      - {hours: 0.6}
      - {hours: 2}
      - {}
      - corpora: {../commonvoice: generic, ../speechocean: generic, ../an4: an4}
  english:
    lattices: ../lattices
    corpora: [../commonvoice, ../speechocean]
    whisper: tiny.en
    other_lists: [../nbest-espnet]
    labels: ../labels
    word_prosody: {resyntheses: 3}
    lexicon: cmudict
    model:
      phone_aligner: network
      network: {epochs: 20, max_steps: 9500}
      scorers:
        ngram: {lm: pocketsphinx, max_ngrams: 2100000}
        spectral: {}
        network: {}
        duration: {}
        pauses: {}
        neural: {}
        phrases: {}
  small_dev: {corpora: [../commonvoice, ../speechocean], whisper: tiny.en}
  conditions: {model: english, an4: ../an4, whisper: tiny.en}
