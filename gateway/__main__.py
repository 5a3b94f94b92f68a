"""`python -m gateway` is the `gridkeel` command."""

from gateway._cli.main import main

main()
