# python pipeline_kf_func.py config.yaml
# Every option is in docs/reference/training.md.

# 'latest' is the newest open-loop (prompt) session in data/raspy/. A list may mix it with other
# sessions, open- or closed-loop, and with files:
#   recordings:
#     - latest
#     - ../data/raspy/my_closed_loop_session
#     - {path: hands.edf, events: {T1: left, T2: right}}
recordings: latest
