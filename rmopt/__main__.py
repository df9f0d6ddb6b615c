"""`python -m rmopt`."""

from rmopt.cli.main import main

if __name__ == "__main__":
    main()
