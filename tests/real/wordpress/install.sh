#!/usr/bin/env bash
# Installs the Debian packages that up.sh runs: WordPress, PHP, MariaDB and nginx.
set -euo pipefail
packages=(wordpress wordpress-theme-twentytwentythree mariadb-server php-cli php-mysql php-gd php-xml
    php-mbstring php-curl php-fpm nginx-light curl procps)
dpkg -s "${packages[@]}" >/dev/null 2>&1 && exit
as_root=$( ((EUID == 0)) || echo sudo)
$as_root apt-get update -qq
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qqy --no-install-recommends "${packages[@]}" >/dev/null
