"""Draw the guide's fit with its band.

python -m benchmarks.fits.figure docs/figures/fit-with-band.png
"""

import sys

import kmono_jax as km

if __name__ == "__main__":
    km.plot.fit([43, 16, 8, 6, 0, 2, 1], 2, loss="likelihood", band=True).savefig(sys.argv[1], dpi=110)
