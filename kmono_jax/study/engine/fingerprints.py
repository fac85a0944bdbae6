"""The digests by which a study knows a user's function."""

from kmono_jax.runtime.functions.fingerprints import Source as Source
from kmono_jax.runtime.functions.fingerprints import package_digest as package_digest
