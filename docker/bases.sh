#!/usr/bin/env bash
# Sourced by the scripts that make base images from the host's Debian mirror. It makes cuttlefish-debian:offline, and
# sets `root` to the checkout and `scratch` to a folder that is deleted on exit.

# What is made here goes into images, whose user is not the owner.
umask 022
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
chmod 755 "$scratch"

# A base is made again only when its recipe or the host's release has changed.
recipe=$(cat "$root"/docker/{bases.sh,offline} /etc/os-release | cksum | cut -d ' ' -f 1)
is_current() {
  [[ $(docker image inspect --format '{{index .Config.Labels "recipe"}}' "$1" 2>/dev/null) == "$recipe" ]]
}

# Unpacks packages and all that they depend on, and runs none of their scripts. The host's apt fetches them with its
# own mirror and keys, and none of its settings reach the image.
unpack() {
  local tree=$1 archives=$1.archives package
  shift
  mkdir -p "$tree" "$archives/partial"
  apt-get -qq --download-only --no-install-recommends -o Debug::NoLocking=1 -o Dir::State::status=/dev/null \
    -o Dir::Cache::archives="$archives" -o Dir::Cache::pkgcache= -o Dir::Cache::srcpkgcache= install base-files "$@"
  for package in "$archives"/base-files_*.deb "$archives"/*.deb; do
    dpkg-deb --fsys-tarfile "$package" | tar -x --keep-directory-symlink -C "$tree"
  done
  rm -rf "$tree"/usr/share/{info,locale,man}
  echo 'hosts: files dns' >"$tree/etc/nsswitch.conf"
}

import() {
  local tree=$1 name=$2 user=$3
  tar -c --owner 0 --group 0 -C "$tree" . | docker import --change "LABEL recipe=$recipe" \
    --change "USER $user:$user" --change 'ENV PATH=/usr/local/bin:/usr/bin:/bin' - "$name" >/dev/null
}

if ! is_current cuttlefish-debian:offline; then
  echo "Making cuttlefish-debian:offline" >&2
  unpack "$scratch/debian" bash coreutils dash libstdc++6 tar
  import "$scratch/debian" cuttlefish-debian:offline 0
fi
