"""The source papers' simulation studies, rerun through epispec's public API. See docs/papers.md."""
