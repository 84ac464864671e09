"""The multinomial logit (MNL) model of choice: its likelihood, its estimation and its best offers.

A customer who is shown items with utilities uⱼ buys item j with probability qⱼ = exp(uⱼ) / (1 + Σ exp(uₖ)),
and otherwise buys nothing. Utilities are linear in a parameter vector: uⱼ = zⱼ·θ. The value of an offer is R
= Σ qⱼ mⱼ, where the margin mⱼ is the price less the cost.

"The paper" means Zhang, Han, Shan, Blanchet and Zhou, "Optimal Online and Offline Algorithms for Contextual
MNL with Applications to Assortment and Pricing" (arXiv 2604.19008). A kernel is a function that numba
compiles. Nothing in this package does I/O.
"""
