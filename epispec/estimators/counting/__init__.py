"""The counting-process likelihood, which `mle` and `martingale` share."""
