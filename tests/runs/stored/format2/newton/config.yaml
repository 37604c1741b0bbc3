# dsagd run folder, format 2
seed: 0
agents: 3
device: auto
dtype: float64
timeout: 300
data:
  train: rows.csv
  test: null
  partition: iid
  concentration: 0.5
  scale: auto
  label: \${label}
  ignore: []
  prune: true
  categorical: []
  min_count: 1
  missing: mean
  missing_values: []
  positive: null
  weight: null
  header: auto
  decimal: auto
  encoding: null
  index_base: auto
problem:
  loss: from_labels
  l2: auto
  l1: 0.0
  intercept: free
  class_weight:
    'yes': 2.0
graph:
  kind: random_geometric
  radius: auto
  probability: auto
  path: null
  directed: false
  schedule: static
  drop: 0.5
  speed: 0.02
method:
  name: auto
  batch_size: auto
  gossip_rounds: auto
  chebyshev: auto
  smoothness: auto
  strong_convexity: auto
  step_size: auto
  step_decay: auto
  compression: none
stop:
  accuracy: auto
  iterations: 1
log:
  every: auto
checkpoint:
  every: auto
