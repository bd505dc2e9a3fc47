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
    instructions: We will now check the electrodes. Please sit still, and relax your face and jaw.
    stop_if: bad_signal

  - name: open_loop
    run: exp/open_loop_text_cyton
    say: The participant imagines each movement that the screen names, without moving, or relaxes.
    instructions: |
      The screen will name a part of your body. Imagine how it feels to move it, again and again,
      for as long as the word stays. Do not really move.

      When the screen asks you to rest, relax. Keep your eyes on the middle of the screen.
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
    instructions: |
      The same imagined movements now steer a cursor.

      Bring the cursor to the blue target, and keep it there until the ring closes.
    set: {target_diameter: 0.4, duration_s: ${duration_s}}

  - name: small_targets
    run: exp/kf-4-directions
    say: There are now 8 smaller targets.
    instructions: The targets are now smaller, and there are more of them. Steer as you did before.
    set: {targets: 8, target_diameter: 0.2, duration_s: ${duration_s}}

  - name: copilot
    run: exp/kf-4-directions
    say: The targets are the same, and a copilot helps.
    instructions: The computer now guesses which target you want, and helps. Steer as you did before.
    set: {targets: 8, target_diameter: 0.2, copilot: ${copilot}, duration_s: ${duration_s}}
