# Stands in for the official PostgreSQL image, with this machine's server under files/.
ARG IMAGE
FROM ${IMAGE}
COPY --chown=10001:10001 files /
CMD ["bash", "/start.sh"]
