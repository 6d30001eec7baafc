# Debian's etcd. Any image with etcd 3.5 or later on its PATH will do in its place.
#
#   docker build -t topkd-etcd - < deploy/etcd.Dockerfile
ARG ETCD_BASE_IMAGE=debian:trixie-slim

FROM ${ETCD_BASE_IMAGE}
# Debian keeps one version of a package, so a pinned one would soon be gone.
# hadolint ignore=DL3008
RUN command -v etcd || { apt-get update \
    && apt-get install -y --no-install-recommends etcd-server \
    && rm -rf /var/lib/apt/lists/*; }
RUN install -d -o 65532 -g 65532 /data
VOLUME /data
USER 65532:65532
CMD ["etcd", "--data-dir=/data/etcd"]
