# /etc/patroni/rackstore/site.yml on db.east.example.org, beside deploy/ha/patroni.yml.
# In the other sites, change the name and the two connect addresses.
name: east

# Not `etcd3`: the other file says why.
etcd:
  hosts: [db.east.example.org:2379, db.north.example.org:2379, db.west.example.org:2379]
  protocol: https
  cacert: /etc/patroni/tls/ca.crt
  cert: /etc/patroni/tls/host.crt
  key: /etc/patroni/tls/host.key

restapi:
  listen: 0.0.0.0:8008
  connect_address: db.east.example.org:8008
  cafile: /etc/patroni/tls/ca.crt
  certfile: /etc/patroni/tls/host.crt
  keyfile: /etc/patroni/tls/host.key
  verify_client: required

ctl:
  cacert: /etc/patroni/tls/ca.crt
  certfile: /etc/patroni/tls/host.crt
  keyfile: /etc/patroni/tls/host.key

bootstrap:
  post_bootstrap: rackstore-create-database /etc/patroni/rackstore-password

postgresql:
  listen: 0.0.0.0:5432
  connect_address: db.east.example.org:5432
  bin_dir: /usr/lib/postgresql/15/bin
  data_dir: /var/lib/postgresql/rackstore
  pgpass: /var/lib/postgresql/rackstore.pgpass
  authentication:
    superuser: {sslmode: verify-ca, sslrootcert: /etc/patroni/tls/ca.crt}
    replication: {sslmode: verify-ca, sslrootcert: /etc/patroni/tls/ca.crt}
  parameters:
    ssl: "on"
    ssl_cert_file: /etc/patroni/tls/host.crt
    ssl_key_file: /etc/patroni/tls/host.key
