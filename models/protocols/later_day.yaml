# Each further visit, from the subject's last decoder and Kalman state: about 23 minutes.
daily: true
vars:
  blocks: 4       # Prompts of each class. The later half judges the decoders.
  prompt_s: 8
  long_rest_s: 12 # One in each block.
  method:         # Of a new decoder; by default training's own.
  folds: 5        # At most; fewer if the trials are too few.
  duration_s: 300 # Of each closed loop.
  copilot: bundled # Of the last step: or bayes, or a policy's folder.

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
      The screen will name a part of your body. Imagine moving it as you did last time, for as long
      as the word stays. Do not really move.

      When the screen asks you to rest, relax. Keep your eyes on the middle of the screen.
    set: {blocks: ${blocks}, prompt_s: ${prompt_s}, long_rest_s: ${long_rest_s}}

  - name: retrain
    retrain: open_loop
    say: The participant can rest.
    set: {method: ${method}, folds: ${folds}}

  - name: large_targets
    run: exp/kf-4-directions
    say: The participant steers the cursor with the same imagined movements.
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
