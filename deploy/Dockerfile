# One image for nodes, coordinators and the command. Its context is the project's root.
# BASE_IMAGE is any Debian-like image with bash and Python 3.11 or later.
ARG BASE_IMAGE=python:3.13-slim

# Dependencies are installed again only when their list changes.
FROM ${BASE_IMAGE} AS requirements
COPY pyproject.toml /
RUN python3 -c "import tomllib; project = tomllib.load(open('/pyproject.toml', 'rb'))['project']; \
print(*project['dependencies'], sep='\n')" >/requirements.txt

FROM ${BASE_IMAGE} AS dependencies
COPY deploy/wheels /wheels
COPY --from=requirements /requirements.txt /
# Only what services load is compiled ahead. New volumes take their owner from these folders.
RUN python3 -m venv /opt/rackstore \
    && if ls /wheels/*.whl >/dev/null 2>&1; then \
        printf '[install]\nno-index = true\nfind-links = /wheels\n' >/etc/pip.conf; fi \
    && /opt/rackstore/bin/pip install --quiet --no-cache-dir --no-compile -r /requirements.txt \
    && /opt/rackstore/bin/python -m compileall -q -j 0 \
        -x '/(tests|testing|matplotlib|mpl_toolkits|fontTools|PIL|pygments/lexers)/' /opt/rackstore \
    && useradd --uid 10001 --user-group --no-log-init --home-dir /tmp rackstore \
    && install -d -o rackstore -g rackstore -m 700 \
        /data /etc/rackstore/coordinator /etc/rackstore/node /etc/rackstore/database

FROM dependencies AS build
RUN command -v gcc || { apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev; }
COPY . /src
# Elsewhere the C kernel is optional. An image without it would be slow, so here it must load.
RUN /opt/rackstore/bin/pip install --quiet --no-cache-dir --no-deps --root /out /src \
    && cd /out/opt/rackstore/lib/python3*/site-packages/rackcodes \
    && /opt/rackstore/bin/python -c 'import _native' \
    && install -D -m 755 -t /out/usr/local/bin /src/deploy/bin/*

FROM dependencies
COPY --from=build /out /
USER 10001:10001
CMD ["rackstore", "--help"]
