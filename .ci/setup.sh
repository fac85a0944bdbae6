# What both checks start with: the top of the clone, a scratch folder, and one compilation cache for the whole run.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'wait; rm -rf "$scratch"' EXIT
export PIP_CACHE_DIR="${PIP_CACHE_DIR:-${XDG_CACHE_HOME:-$HOME/.cache}/pip}"
export XDG_CACHE_HOME="$scratch/cache" JAX_COMPILATION_CACHE_DIR="$scratch/programs"

step() {
    local start=$SECONDS
    echo "=== $*"
    "$@" || { echo "=== FAILED: $*"; return 1; }
    echo "=== $((SECONDS - start)) s: $*"
}
