#!/bin/sh
# Installs, upgrades, rolls back, removes or bundles heliolog on Raspberry Pi OS or Debian. See --help.
set -eu

python=${PYTHON:-python3}
if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "install.sh: Python 3.11 or later is needed; use Raspberry Pi OS Bookworm or newer" >&2
    exit 2
fi

# -B, so that root leaves nothing in the checkout.
PYTHONPATH=$(CDPATH='' cd "$(dirname "$0")" && pwd -P) exec "$python" -B -P -m installer "$@"
