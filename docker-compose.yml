# Written by `cuttlefish compose --validators 4 --load-generators 1`. The manual is docs/docker.md.
# For `docker compose`, and for docker-compose 1.29.

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

x-cuttlefish: &cuttlefish
  <<: *confined
  image: ${CUTTLEFISH_IMAGE:-cuttlefish:0.2.0}
  # No registry has this image: the genesis service builds it.
  pull_policy: never
  init: true
  mem_limit: 512m
  # The name of a validator that is down must fail quickly, and not be looked up outside.
  dns: [127.0.0.1]
  environment: {RES_OPTIONS: "timeout:1 attempts:1"}

x-probing: &probing
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 60s

x-validator: &validator
  <<: *cuttlefish
  command: [cuttlefish, node, run, --config, /data, --report-fault-for, 15s, --links, /geography/links.toml]
  mem_limit: ${CUTTLEFISH_VALIDATOR_MEMORY:-768m}
  depends_on:
    genesis: {condition: service_completed_successfully}
  healthcheck:
    <<: *probing
    test: [CMD, probe, "9000", /health]

services:
  # Creates the keys and stores. On later starts it only checks that they are of the network described here.
  genesis:
    <<: *cuttlefish
    pull_policy: ${CUTTLEFISH_PULL_POLICY:-build}
    build:
      context: .
      dockerfile: docker/Dockerfile
      args:
        RUST_IMAGE: ${CUTTLEFISH_RUST_IMAGE:-rust:1.95.0-slim-bookworm}
        RUNTIME_IMAGE: ${CUTTLEFISH_RUNTIME_IMAGE:-debian:12.11-slim}
    restart: "no"
    network_mode: none
    dns: []
    environment:
      CUTTLEFISH_LATENCY: ${CUTTLEFISH_LATENCY:-}
    command: >-
      create-network 4
      --signatures ${CUTTLEFISH_SIGNATURES:-ed25519}
      --epoch ${CUTTLEFISH_EPOCH:-1h}
      --fund load-0=8x1000000000000000
    volumes:
      - client:/client
      - geography:/client/geography
      - validator-0:/validators/0
      - validator-1:/validators/1
      - validator-2:/validators/2
      - validator-3:/validators/3

  validator-0:
    <<: *validator
    volumes: ["validator-0:/data", "geography:/geography:ro"]
    ports: ["${CUTTLEFISH_BIND:-127.0.0.1}:${CUTTLEFISH_VALIDATOR_0_PORT:-9000}:9000/udp"]

  validator-1:
    <<: *validator
    volumes: ["validator-1:/data", "geography:/geography:ro"]
    ports: ["${CUTTLEFISH_BIND:-127.0.0.1}:${CUTTLEFISH_VALIDATOR_1_PORT:-9001}:9000/udp"]

  validator-2:
    <<: *validator
    volumes: ["validator-2:/data", "geography:/geography:ro"]
    ports: ["${CUTTLEFISH_BIND:-127.0.0.1}:${CUTTLEFISH_VALIDATOR_2_PORT:-9002}:9000/udp"]

  validator-3:
    <<: *validator
    volumes: ["validator-3:/data", "geography:/geography:ro"]
    ports: ["${CUTTLEFISH_BIND:-127.0.0.1}:${CUTTLEFISH_VALIDATOR_3_PORT:-9003}:9000/udp"]

  gateway:
    <<: *cuttlefish
    command: [cuttlefish, gateway, --listen, "0.0.0.0:8080", --allow-host, gateway, --staging]
    volumes: ["client:/client", "geography:/client/geography"]
    ports: ["${CUTTLEFISH_BIND:-127.0.0.1}:${CUTTLEFISH_GATEWAY_PORT:-8080}:8080"]
    depends_on:
      validator-0: {condition: service_started}
      validator-1: {condition: service_started}
      validator-2: {condition: service_started}
      validator-3: {condition: service_started}
    healthcheck:
      <<: *probing
      test: [CMD, probe, "8080", /health]

  load-0:
    <<: *cuttlefish
    command: >-
      cuttlefish bench --from load-0 --until-stopped --metrics 0.0.0.0:9200
      --workload ${CUTTLEFISH_WORKLOAD:-transfer=14,swap=2,shared-counter=2,unlock=2}
      --rate ${CUTTLEFISH_RATE:-20}
    volumes: ["client:/client", "geography:/client/geography"]
    depends_on:
      gateway: {condition: service_started}
    healthcheck:
      <<: *probing
      test: [CMD, probe, "9200", /metrics]

  prometheus:
    <<: *confined
    pull_policy: build
    build:
      context: docker/prometheus
      args:
        PROMETHEUS_IMAGE: ${CUTTLEFISH_PROMETHEUS_IMAGE:-prom/prometheus:v2.53.4}
    entrypoint: [sh, /etc/prometheus/start]
    command:
      - gateway:8080
      - validator-0:9000
      - validator-1:9000
      - validator-2:9000
      - validator-3:9000
      - load-0:9200
    dns: [127.0.0.1]
    mem_limit: 512m
    volumes: ["prometheus:/prometheus"]
    ports: ["${CUTTLEFISH_BIND:-127.0.0.1}:${CUTTLEFISH_PROMETHEUS_PORT:-9090}:9090"]
    healthcheck:
      <<: *probing
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  grafana:
    <<: *confined
    pull_policy: build
    build:
      context: grafana
      args:
        GRAFANA_IMAGE: ${CUTTLEFISH_GRAFANA_IMAGE:-grafana/grafana:11.6.1}
    mem_limit: 512m
    ports: ["${CUTTLEFISH_BIND:-127.0.0.1}:${CUTTLEFISH_GRAFANA_PORT:-3000}:3000"]
    depends_on:
      prometheus: {condition: service_started}
    healthcheck:
      <<: *probing
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  client:
  geography:
  prometheus:
  validator-0:
  validator-1:
  validator-2:
  validator-3:
