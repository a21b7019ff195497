"""The target of a child process that runs one command."""

from boundtv_cli.cli.main import main


def command(arguments, file_size):
    """A limit on the size of a file stands in for a full disk."""
    if file_size:
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (file_size, file_size))
    main(arguments)
