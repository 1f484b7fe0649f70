"""The paper's case studies, each with its table and plots."""

NAMES = (
    "conservativeness",
    "english-loss",
    "procurement",
    "scottish-loss",
    "both-losses",
    "four-regions",
    "computing-time",
)
