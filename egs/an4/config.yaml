corpus: an4
lexicon: etc/an4.dic
model:
  hmm: {frames_per_component: 100}
  first_pass: {word_penalty: -15, search_beam: 18, lattice_beam: 10}
seeds: 3
studies:
  aradilla:
    folds: 3
    digits: [zero, oh, one, two, three, four, five, six, seven, eight, nine]
    # So few that most words have 2.5 times as many, and each pitch class its full share.
    few_templates: 24
