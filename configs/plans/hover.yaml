# Foehn et al., section III-C: from hover to hover.
format_version: 1
start: [0.0, -1.0, 1.3]
goal: [2.0, 1.5, 1.8]
