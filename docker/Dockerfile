# Both images must be of one Debian release. It needs nothing from BuildKit.
ARG RUST_IMAGE=rust:1.95.0-slim-bookworm
ARG RUNTIME_IMAGE=debian:12.11-slim

# All but the program. It comes first, so that docker/offline can stop here.
FROM ${RUNTIME_IMAGE} AS runtime
# A new volume takes its owner from the folder that it is first mounted on.
RUN install -d -o 10001 -g 10001 -m 700 /data /client /client/wallet /client/wallet/accounts \
    /client/geography /geography $(seq -f /validators/%g 0 127)
COPY docker/image/ /usr/local/bin/
# Copies keep the modes of the checkout, whatever its umask was.
RUN chmod 755 /usr/local/bin/*
ENV CUTTLEFISH_DIR=/client
# Keeps freed memory for 2 s, which saves a busy validator most of its page faults.
ENV MIMALLOC_PURGE_DELAY=2000
USER 10001:10001
CMD ["cuttlefish", "--help"]

FROM ${RUST_IMAGE} AS toolchain
RUN command -v clang++ || \
    (apt-get update && apt-get install -y --no-install-recommends clang libclang-dev && rm -rf /var/lib/apt/lists)
WORKDIR /source

# Runs after every edit. What it writes changes only with the dependencies, so the next two layers stay cached.
FROM toolchain AS outline
COPY . .
RUN docker/outline /outline

FROM toolchain AS build
# The compiler wrapper keeps RocksDB's objects in the layer, where the later builds find them.
COPY --from=outline /outline/rocksdb/ /rocksdb/
RUN cd /rocksdb && cargo build --release && rm -rf target
COPY --from=outline /outline/workspace/ ./
RUN cargo build --locked --release -p cuttlefish
COPY . .
# The sources may be older than the stubs that were just built.
RUN find . -path ./target -prune -o -name '*.rs' -exec touch {} + && cargo build --locked --release -p cuttlefish

FROM runtime
COPY --from=build /source/target/release/cuttlefish /usr/local/bin/
