# What a proven model costs in rounds, with set-up and checks counted.
#   dsagd sweep configs/rounds.yaml
agents: 20
data: {train: a9a, partition: by_label}
problem: {l2: 1e-4}
graph: {kind: random_geometric, radius: 0.4}
stop: {accuracy: 1e-6}
sweep:
  accuracies: [1e-6]
  against: [total_rounds]
  variants:
    newton: {method.name: newton}
    tracked_dsagd: {method.name: tracked_dsagd}
    # The steps are the best ones of paper/methods.yaml's kind of search.
    Mudag: {method.name: mudag}
    APM-C: {method.name: apm_c}
    dsagd: {method.name: dsagd}
    EXTRA: {method.name: extra, stop.iterations: 4000}
    DSGD: {method.name: dsgd, stop.iterations: 10000}
