# Stands in for the official PostgreSQL image, which cannot always be pulled. IMAGE is deploy/ha's.
# Its data folder and its volume are those of the image for version 18.
ARG IMAGE
FROM ${IMAGE}
USER root
RUN ln -sf /usr/lib/postgresql/*/bin/* /usr/local/bin && chown 10001 /var/lib/postgresql
ENV PGDATA=/var/lib/postgresql/18/docker
VOLUME /var/lib/postgresql
USER 10001:10001
COPY start.sh /
CMD ["bash", "/start.sh"]
