# A new participant's first visit: about 29 minutes in the cap.
vars:
  blocks: 20      # Prompts of each class: enough to find a halving of mu power in a typical person.
  prompt_s: 4
  long_rest_s: 8  # One in each block. With less, the decoder tells rest from movement poorly.
  duration_s: 300 # Of each closed loop.
  copilot: bundled # Of the last step: or bayes, or a policy's folder.
  method:         # By default training's own.
  folds: 5

steps:
  - name: check
    check:
    say: Fit the cap, and ask the participant to sit still.
    stop_if: bad_signal

  - name: open_loop
    run: exp/open_loop_text_cyton
    say: The participant imagines each movement that the screen names, without moving, or relaxes.
    set: {blocks: ${blocks}, prompt_s: ${prompt_s}, long_rest_s: ${long_rest_s}}

  - name: train
    train: open_loop
    say: The participant can rest.
    set: {method: ${method}, folds: ${folds}}
    stop_if: at_chance
    offer: first_minute

  - name: large_targets
    run: exp/kf-4-directions
    say: The same imagined movements now steer the cursor.
    set: {target_diameter: 0.4, duration_s: ${duration_s}}

  - name: small_targets
    run: exp/kf-4-directions
    say: There are now 8 smaller targets.
    set: {targets: 8, target_diameter: 0.2, duration_s: ${duration_s}}

  - name: copilot
    run: exp/kf-4-directions
    say: The targets are the same, and a copilot helps.
    set: {targets: 8, target_diameter: 0.2, copilot: ${copilot}, duration_s: ${duration_s}}
