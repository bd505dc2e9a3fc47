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
    stop_if: bad_signal

  - name: open_loop
    run: exp/open_loop_text_cyton
    say: The participant imagines each movement that the screen names, without moving, or relaxes.
    set: {blocks: ${blocks}, prompt_s: ${prompt_s}, long_rest_s: ${long_rest_s}}

  - name: retrain
    retrain: open_loop
    say: The participant can rest.
    set: {method: ${method}, folds: ${folds}}

  - name: large_targets
    run: exp/kf-4-directions
    say: The participant steers the cursor with the same imagined movements.
    set: {target_diameter: 0.4, duration_s: ${duration_s}}

  - name: small_targets
    run: exp/kf-4-directions
    say: There are now 8 smaller targets.
    set: {targets: 8, target_diameter: 0.2, duration_s: ${duration_s}}

  - name: copilot
    run: exp/kf-4-directions
    say: The targets are the same, and a copilot helps.
    set: {targets: 8, target_diameter: 0.2, copilot: ${copilot}, duration_s: ${duration_s}}
