# Stands in for the official PostgreSQL image, which cannot always be pulled. IMAGE is deploy/ha's.
ARG IMAGE
FROM ${IMAGE}
USER root
RUN ln -sf /usr/lib/postgresql/*/bin/* /usr/local/bin && install -d -o 10001 /var/lib/postgresql/data
USER 10001:10001
COPY start.sh /
CMD ["bash", "/start.sh"]
