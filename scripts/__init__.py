"""The command line, one file a command. Each imports what is heavy only when it runs."""

from main.threads import limit_native_threads

limit_native_threads()
