# The default with -action guide. A wrong selection must also be undone, so it costs more.
selection: 1
wrong: -2
