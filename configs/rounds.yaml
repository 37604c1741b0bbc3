# What a model costs in rounds, with set-up and checks counted, and each baseline at its best step.
#   dsagd sweep configs/rounds.yaml
agents: 20
data: {train: a9a, partition: by_label}
problem: {l2: 1e-4}
graph: {kind: random_geometric, radius: 0.4}
stop: {accuracy: 1e-6}
sweep:
  step_factors: [0.125, 0.25, 0.5, 1, 2, 4]
  accuracies: [1e-6]
  against: [total_rounds]
  variants:
    newton: {method.name: newton}
    tracked_dsagd: {method.name: tracked_dsagd}
    dsagd: {method.name: dsagd}
    Mudag: {method.name: mudag, stop.iterations: 1500}
    APM-C: {method.name: apm_c, stop.iterations: 1500}
    DSGD: {method.name: dsgd, stop.iterations: 8000}
