# One image for PostgreSQL under Patroni, etcd and HAProxy. Its context is this folder.
# Debian's release decides PostgreSQL's major version, which existing data cannot change unaided.
ARG HA_BASE_IMAGE=debian:bookworm-slim

FROM ${HA_BASE_IMAGE} AS packages
COPY packages.txt /
COPY debs /debs
# The packages would make a database and a private key, and no image should hold either.
# New volumes take their owner from the last folders.
RUN mkdir -p /etc/postgresql-common/createcluster.d \
    && echo 'create_main_cluster = false' >/etc/postgresql-common/createcluster.d/none.conf \
    && if ls /debs/*.deb >/dev/null 2>&1; then set -- /debs/*.deb; \
        else apt-get update -qq && set -- $(cat /packages.txt); fi \
    && DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@" >/dev/null \
    && rm -rf /debs /var/lib/apt/lists/* /etc/ssl/private/* \
    && useradd --uid 10001 --user-group --no-log-init --home-dir /tmp rackstore \
    && install -d -o rackstore -g rackstore -m 700 \
        /data /etc/rackstore/database /etc/rackstore/patroni

FROM packages
COPY bin /usr/local/bin
COPY haproxy.cfg patroni.yml /etc/rackstore/
USER 10001:10001
