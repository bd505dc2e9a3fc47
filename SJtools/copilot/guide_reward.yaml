# The default with -action guide. It is the net score, with a little more weight on being right.
selection: 1
wrong: -1.25
# The rise in the belief in the goal. It adds up to nothing, but tells at once what an action did.
belief: 2
