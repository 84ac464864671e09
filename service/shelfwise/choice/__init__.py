"""The multinomial logit: likelihood, estimation, widths and best offers."""
