# One visit of a study of the cursor with a copilot and without: about 17 minutes.
# It uses the subject's decoder, from first_day, or the one that --set decoder= names.
daily: true
vars:
  blind: true       # Show codes in place of the conditions' names, and no scores.
  copilot: bundled  # Of the condition helped: or bayes, or a policy's folder.
  practice_s: 120
  duration_s: 300   # Of each block.
  targets: 8
  target_diameter: 0.2

conditions:
  alone: {copilot: none}
  helped: {copilot: ${copilot}}

steps:
  - name: check
    check:
    say: Fit the cap, and ask the participant to sit still.
    stop_if: bad_signal

  # The Kalman filter adapts to today's cap here, and then stays the same for both conditions.
  - name: practice
    run: exp/kf-4-directions
    say: The participant practises. This block is not compared.
    set: {targets: ${targets}, target_diameter: ${target_diameter}, duration_s: ${practice_s}}

  - each_condition:
      - name: block
        run: exp/kf-4-directions
        say: The participant steers the cursor. Do not comment on how it goes.
        set:
          targets: ${targets}
          target_diameter: ${target_diameter}
          duration_s: ${duration_s}
          adapt: false
