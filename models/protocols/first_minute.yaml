# Control by looking at a flicker, with no calibration: about five minutes in the cap.
about: In it the participant steers by looking at a flicker, which needs no calibration.
daily: true
vars:
  duration_s: 120 # Of the cursor task, and of the menu.
  menu: eight
  copy: random    # What the participant is asked to choose.

steps:
  - name: check
    check:
    say: Ask the participant to sit still. Flicker is read from the back of the head.
    instructions: We will now check the electrodes. Please sit still, and relax your face and jaw.
    stop_if: bad_signal

  - name: flicker_cursor
    run: exp/kf-4-directions
    say: >-
      Four patches flicker around the cursor. To move it, the participant looks at the patch on that
      side. If they feel unwell, pause: that stops the flicker at once.
    instructions: |
      Four patches will flicker around a cursor. To move the cursor, look at the patch on that side.
      Bring the cursor to the blue target.

      If you feel unwell, close your eyes and tell us at once.
    set: {decoder: flicker, duration_s: ${duration_s}}

  - name: flicker_menu
    run: exp/choose
    say: The keys flicker. The participant looks at the key that the screen asks for, until it is chosen.
    instructions: |
      The keys of a menu will flicker. Look at the key that the screen asks for, until it is chosen.

      If you feel unwell, close your eyes and tell us at once.
    set: {decoder: flicker, menu: ${menu}, copy: ${copy}, duration_s: ${duration_s}}
