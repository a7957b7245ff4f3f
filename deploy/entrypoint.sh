#!/bin/sh
# numba reads no cache that it cannot write to, so the image's kernels go to a writable folder.
if ! { mkdir -p "$NUMBA_CACHE_DIR" && cp -R "$(dirname "$0")/kernels/." "$NUMBA_CACHE_DIR"; }; then
    echo "cannot write to $NUMBA_CACHE_DIR, so each start compiles; mount a writable /tmp" >&2
fi
exec gnd "$@"
