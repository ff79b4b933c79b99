"""`python -m jaxmort` is the `jaxmort` command."""

from jaxmort.cli import main

if __name__ == "__main__":
    main()
