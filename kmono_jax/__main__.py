"""`python -m kmono_jax` is the `kmono` command."""

from kmono_jax.cli import main

if __name__ == "__main__":
    main()
