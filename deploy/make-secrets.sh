#!/bin/sh
# Writes random secrets to deploy/secrets/, and leaves any that are already there.
set -eu
cd "$(dirname "$0")"
# The folder keeps other users out; the files must be readable by the containers' own users.
mkdir -p secrets
chmod 700 secrets
umask 022
for name in api-key admin-key metrics-key redis-password grafana-password; do
  [ -s "secrets/$name" ] || od -An -N24 -tx1 /dev/urandom | tr -d ' \n' > "secrets/$name"
done
printf 'redis://:%s@redis:6379' "$(cat secrets/redis-password)" > secrets/redis-url
echo "Secrets are in $(pwd)/secrets"
