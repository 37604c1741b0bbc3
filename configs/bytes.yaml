# What compression saves, and what one-way links cost.
#   dsagd sweep configs/bytes.yaml
agents: 20
data: {train: a9a, partition: by_label}
problem: {l2: 1e-4}
graph: {kind: random_geometric, radius: 0.4}
stop: {accuracy: 1e-6}
sweep:
  step_factors: [0.125, 0.5, 2, 8, 32]
  accuracies: [1e-2, 1e-6]
  against: [bytes]
  grid:
    method.compression: [none, quantize, top_k]
  variants:
    tracked_dsagd: {method.name: tracked_dsagd}
    push_diging:
      method.name: push_diging
      graph: {kind: exponential, directed: true}
      stop.iterations: 500
    sgp:
      method.name: sgp
      graph: {kind: exponential, directed: true}
      stop.iterations: 2500
