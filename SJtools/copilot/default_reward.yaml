# A tick's reward is the sum of these terms, each times its weight. Leave one out for a weight of 0.
progress: 5       # how much nearer the goal the cursor came
progress_exp: 2   # the rise in exp(-distance / target size), which counts most near the goal
heading: 0        # the cosine between the step and the way to the goal, a second
hit: 2            # 1 when the target is won
selection: 0      # the same, in outward trials only
wrong: -6         # 1 when another target is selected, which needs -live_task or -wrong_targets
timeout: -2       # 1 when the trial runs out of time
time: -1          # seconds spent off the target
