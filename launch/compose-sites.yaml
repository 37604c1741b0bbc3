# Four sites in a ring:    docker compose -f launch/compose-sites.yaml up --build
# Each link is a network of its own, each site sees only its own volume, and west only dials out.
name: dsagd-sites

x-site: &site
  build: ..
  depends_on:
    prepare: {condition: service_completed_successfully}
  working_dir: /home/dsagd/runs
  entrypoint: [dsagd, site, fit, study.yaml, rows.csv, output=run]

services:
  # Stands in for the administrators, who would make their own keys and swap .site files.
  prepare:
    build: ..
    network_mode: none
    user: root # new volumes belong to root
    environment: {PREPARE_FOR: compose}
    command: [sh, -c, launch/four_sites.sh /sites && chown -R 1000 /sites]
    volumes: ["north:/sites/north", "east:/sites/east", "south:/sites/south", "west:/sites/west"]
  north:
    <<: *site
    command: [--key, north.key, "sites.listen=0.0.0.0:7400"]
    networks: [west-north, north-east]
    volumes: ["north:/home/dsagd/runs"]
  east:
    <<: *site
    command: [--key, east.key, "sites.listen=0.0.0.0:7400"]
    networks: [north-east, east-south]
    volumes: ["east:/home/dsagd/runs"]
  south:
    <<: *site
    command: [--key, south.key, "sites.listen=0.0.0.0:7400"]
    networks: [east-south, south-west]
    volumes: ["south:/home/dsagd/runs"]
  west:
    <<: *site
    command: [--key, west.key]
    networks: [south-west, west-north]
    volumes: ["west:/home/dsagd/runs"]

networks:
  north-east: {internal: true}
  east-south: {internal: true}
  south-west: {internal: true}
  west-north: {internal: true}

volumes:
  north:
  east:
  south:
  west:
