# site.sh SITE: one site's database host and HAProxy, from the hosts guide's files but without systemd.
# /deploy is the project's, and /tls has the folders `database` and `store` of make-certificate.sh.
set -eu
site=$1
own() { sed -E "/INITIAL_CLUSTER|hosts:/! s/east/$site/g" "/deploy/three-sites/$1"; }

install -d -o etcd -m 700 /etc/etcd/tls
install -o etcd -m 600 "/tls/database/db.$site.example.org"/* /etc/etcd/tls
install -d -o postgres -m 700 /etc/patroni/{tls,rackstore}
install -o postgres -m 600 "/tls/database/db.$site.example.org"/* /etc/patroni/tls
install -m 644 /deploy/ha/patroni.yml /etc/patroni/rackstore/patroni.yml
own patroni.yml >/etc/patroni/rackstore/site.yml
echo "$PGPASSWORD" >/etc/patroni/rackstore-password
cp "/tls/store/s3.$site.example.org"/* /etc/rackstore

set -a
. <(own etcd.env)
. /deploy/three-sites/haproxy.env
PATRONI_SUPERUSER_PASSWORD=super$PGPASSWORD PATRONI_REPLICATION_PASSWORD=replica$PGPASSWORD
unset PGPASSWORD
runuser -u etcd etcd &
# In place of a coordinator: it answers 200 to anything.
openssl s_server -quiet -www -port 9000 -cert /etc/rackstore/host.crt -key /etc/rackstore/host.key &
haproxy -db -f /deploy/ha/haproxy.cfg &
exec runuser -u postgres patroni /etc/patroni/rackstore
