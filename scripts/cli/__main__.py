"""`python -m scripts.cli` is the same as the `synaptick` command."""

from scripts.cli import main

if __name__ == "__main__":
    main()
