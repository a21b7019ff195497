"""The targets of a child process that runs one command."""

import os
import pkgutil

from boundtv_cli.cli.main import main


def command(arguments, file_size):
    """A limit on the size of a file stands in for a full disk."""
    if file_size:
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (file_size, file_size))
    main(arguments)


def signalled(arguments, function, signals, passing=0):
    """The process sends itself `signals` on entering `function`, after `passing` calls of it."""
    place, name = function.rsplit(".", 1)
    owner, calls = pkgutil.resolve_name(place), []
    original = getattr(owner, name)

    def entered(*positional, **named):
        calls.append(name)
        for number in signals if len(calls) == passing + 1 else ():
            os.kill(os.getpid(), number)
        return original(*positional, **named)

    setattr(owner, name, entered)
    main(arguments)
