"""Our maths as one would write it with ordinary libraries."""
