#!/usr/bin/env bash
# make-certificate.sh NAME [OTHER_NAME...]: write NAME/host.crt, host.key and ca.crt for one host.
# The first run makes the store's own authority in this folder. Keep ca.key off the hosts.
set -euo pipefail
umask 077
die() { echo "make-certificate: $*" >&2; exit 1; }

(($#)) || die "give a host's name, and any other names that it answers to"
names=
for name; do
    [[ $name =~ ^(\*\.)?[A-Za-z0-9][A-Za-z0-9.-]*$ ]] || die "$name is not a host's name"
    names+=${names:+,}DNS:$name
done
[[ ! -e $1/host.key ]] || die "$1/host.key exists already"

issue() {
    local said
    said=$(openssl req -x509 -config /dev/null -noenc -newkey ec -pkeyopt ec_paramgen_curve:P-256 \
        -addext subjectKeyIdentifier=hash "$@" 2>&1) || die "$said"
}

[[ -e ca.crt ]] || issue -keyout ca.key -out ca.crt -days 3650 -subj "/CN=Rackstore authority" \
    -addext basicConstraints=critical,CA:true,pathlen:0 -addext keyUsage=critical,keyCertSign
mkdir -p "$1"
issue -CA ca.crt -CAkey ca.key -keyout "$1/host.key" -out "$1/host.crt" -days 825 \
    -subj "/O=Rackstore" -addext "subjectAltName=$names" -addext extendedKeyUsage=serverAuth,clientAuth \
    -addext basicConstraints=critical,CA:false -addext authorityKeyIdentifier=keyid
cp ca.crt "$1/"
