# Each further visit, from the subject's last decoder and Kalman state: about 16 minutes.
daily: true
vars:
  duration_s: 300 # Of each closed loop.
  copilot: bundled # Of the last step: or bayes, or a policy's folder.

steps:
  - name: check
    check:
    say: Fit the cap, and ask the participant to sit still.
    stop_if: bad_signal

  - name: large_targets
    run: exp/kf-4-directions
    say: The participant steers the cursor with the same imagined movements as last time.
    set: {target_diameter: 0.4, duration_s: ${duration_s}}

  - name: small_targets
    run: exp/kf-4-directions
    say: There are now 8 smaller targets.
    set: {targets: 8, target_diameter: 0.2, duration_s: ${duration_s}}

  - name: copilot
    run: exp/kf-4-directions
    say: The targets are the same, and a copilot helps.
    set: {targets: 8, target_diameter: 0.2, copilot: ${copilot}, duration_s: ${duration_s}}
