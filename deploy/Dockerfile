# topkd, topkd-shard and topkd-coordinator in one image. From the repository's root:
#
#   docker build -f deploy/Dockerfile -t topkd .
#
# The runtime's glibc must be at least as new as the builder's.
ARG BUILD_IMAGE=rust:1.95-trixie
ARG RUNTIME_IMAGE=debian:trixie-slim

FROM ${BUILD_IMAGE} AS build
# Debian keeps one version of a package, so a pinned one would soon be gone.
# hadolint ignore=DL3008
RUN command -v protoc || { apt-get update \
    && apt-get install -y --no-install-recommends protobuf-compiler libprotobuf-dev \
    && rm -rf /var/lib/apt/lists/*; }
WORKDIR /src
COPY . .
RUN CARGO_PROFILE_RELEASE_STRIP=symbols \
    cargo build --locked --release -p topkd -p topkd-shard-server -p topkd-coordinator \
    && mkdir -p /out/bin /out/empty \
    && cp target/release/topkd target/release/topkd-shard target/release/topkd-coordinator /out/bin \
    && rm -rf target

FROM ${RUNTIME_IMAGE}
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/bin /usr/local/bin
# A new volume takes its owner from these. Nothing is written elsewhere.
COPY --from=build --chown=65532:65532 /out/empty /var/lib/topkd
COPY --from=build --chown=65532:65532 /out/empty /var/cache/topkd
ENV TMPDIR=/var/cache/topkd
VOLUME /var/cache/topkd
USER 65532:65532
EXPOSE 7700 7710
CMD ["topkd", "serve", "/var/lib/topkd", "--listen", "[::]:7700"]
