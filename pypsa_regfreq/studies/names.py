"""The studies, in the paper's order."""

NAMES = (
    "conservativeness",
    "english-loss",
    "procurement",
    "scottish-loss",
    "both-losses",
    "four-regions",
    "computing-time",
)
