# A recorded stand-in steers, idles on EEG from the list `idle`, and steers again.
extends: sim/recorded_subject
vars:
  idle:

modules:
  UpdateEEG:
    name: scripts.benchmarks.idling_subject:IdlingSubject
    params:
      input: ${input}
      shuffle_labels: ${shuffle_labels}
      idle: ${idle}
