# One visit of a study of the cursor with a copilot and without: about 18 minutes.
# It uses the subject's decoder, from first_day, or the one that --set decoder= names.
daily: true
vars:
  blind: true       # Show codes in place of the conditions' names, and no scores.
  copilot: bundled  # Of the condition helped: or bayes, or a policy's folder.
  practice_s: 120
  duration_s: 300   # Of each block.
  break_s: 60       # Before each block.
  targets: 8
  target_diameter: 0.2

conditions:
  alone: {copilot: none}
  helped: {copilot: ${copilot}}

steps:
  - name: check
    check:
    say: Fit the cap, and ask the participant to sit still.
    instructions: We will now check the electrodes. Please sit still, and relax your face and jaw.
    stop_if: bad_signal

  # The Kalman filter adapts to today's cap here, and then stays the same for both conditions.
  - name: practice
    run: exp/kf-4-directions
    say: The participant practises. This block is not compared.
    instructions: |
      First, some practice. Steer the cursor with the movements that you imagined before.

      Bring the cursor to the blue target, and keep it there until the ring closes.
    set: {targets: ${targets}, target_diameter: ${target_diameter}, duration_s: ${practice_s}}

  - each_condition:
      - name: block
        run: exp/kf-4-directions
        say: The participant steers the cursor. Do not comment on how it goes.
        break_s: ${break_s}
        instructions: |
          Reach as many targets as you can. Steer as you did in the practice.

          The cursor may behave differently from one part to the next. A few questions follow.
        set:
          targets: ${targets}
          target_diameter: ${target_diameter}
          duration_s: ${duration_s}
          adapt: false
        questions:
          control:
            text: How well did the cursor do what you wanted?
            scale: [1, 7]
            labels: [Not at all, Completely]
          effort:
            text: How much effort did that part take?
            scale: [1, 7]
            labels: [Very little, A great deal]
          guess: # It tells how well the blinding held.
            text: Do you think that the computer steered with you in that part?
            choices: [It did, It did not, I cannot tell]
