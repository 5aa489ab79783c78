#!/bin/sh
# shellcheck shell=dash
# Sets up a radio that appears after the first boot, as one on USB or with slow firmware does.
[ "$ACTION" = add ] || exit 0

# shellcheck source=cmd/internal/imagecmd/firstboot/functions.sh
. /usr/share/copse/image/functions.sh

lock_settings
[ "$(get copse.image.applied)" = "$EDITION" ] || exit 0
before=$(uci -q show wireless)
set_up_radios
[ "$(uci -q show wireless)" != "$before" ] || exit 0
uci commit wireless
uci commit copse
reload_config
