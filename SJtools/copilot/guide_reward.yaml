# The default with -action guide. A wrong selection must also be undone, so it costs more.
selection: 1
wrong: -2
# The rise in the belief in the goal. It adds up to nothing, but tells at once what an action did.
belief: 2
