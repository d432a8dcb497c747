"""The kinds of interval, test and region, with the words that reports use for them. `--help` reads this too."""

INTERVALS = {
    "wald": "Wald",
    "profile": "profile",
    "adjusted": "adjusted profile",
    "bootstrap": "bootstrap",
    "moderate": "moderate-deviation",
}
STATISTICS = {
    "lr": "signed likelihood ratio",
    "adjusted": "adjusted signed likelihood ratio",
    "wald": "Wald",
    "null": "Wald, with the variance under the null",
}
REGIONS = {"normal": "normal", "f": "exact F", "lr": "likelihood-ratio", "adjusted": "adjusted likelihood-ratio"}
