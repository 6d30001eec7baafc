# etcd, three shard servers and a coordinator on one host, with a volume as the store.
#
#   export TOPKD_TOKEN=$(openssl rand -hex 24)
#   docker compose -f deploy/compose.yaml up --build --detach

x-locked: &locked
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-server: &server
  <<: *locked
  build:
    context: ..
    dockerfile: deploy/Dockerfile
    args: [BUILD_IMAGE, RUNTIME_IMAGE]
  depends_on: [etcd]
  environment:
    TOPKD_LISTEN: "[::]:7700"
    TOPKD_ETCD: http://etcd:2379
    TOPKD_STORE: file:///var/lib/topkd
    TOPKD_CACHE: /var/cache/topkd
    TOPKD_WRITE_TOKEN: ${TOPKD_TOKEN:?set TOPKD_TOKEN to a random word of 16 characters or more}
    TOPKD_CLUSTER_TOKEN: ${TOPKD_TOKEN}
  healthcheck:
    # The image has no curl.
    test:
      - CMD
      - bash
      - -c
      - exec 3<>/dev/tcp/127.0.0.1/7700 && printf 'GET /readyz HTTP/1.0\r\n\r\n' >&3 && read -r _ code _ <&3 && [ "$$code" = 200 ]
    interval: 5s
    start_period: 10m
  # Above a shard server's drain of 60 s, and the 15 s that calls in flight get after it.
  stop_grace_period: 80s

services:
  etcd:
    <<: *locked
    build:
      context: .
      dockerfile: etcd.Dockerfile
      args: [ETCD_BASE_IMAGE]
    environment:
      # To etcd, 0.0.0.0 means IPv6 too.
      ETCD_LISTEN_CLIENT_URLS: http://0.0.0.0:2379
      ETCD_ADVERTISE_CLIENT_URLS: http://etcd:2379
      ETCD_AUTO_COMPACTION_RETENTION: 1h
    volumes: ["etcd:/data"]

  shard-0:
    <<: *server
    command: [topkd-shard, "--advertise=http://shard-0:7700"]
    volumes: ["store:/var/lib/topkd", "cache-0:/var/cache/topkd"]

  shard-1:
    <<: *server
    command: [topkd-shard, "--advertise=http://shard-1:7700"]
    volumes: ["store:/var/lib/topkd", "cache-1:/var/cache/topkd"]

  shard-2:
    <<: *server
    command: [topkd-shard, "--advertise=http://shard-2:7700"]
    volumes: ["store:/var/lib/topkd", "cache-2:/var/cache/topkd"]

  coordinator:
    <<: *server
    command: [topkd-coordinator]
    volumes: ["store:/var/lib/topkd"]
    ports: ["127.0.0.1:${TOPKD_PORT:-7700}:7700"]

volumes:
  etcd:
  store:
  cache-0:
  cache-1:
  cache-2:
