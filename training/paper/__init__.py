"""The experiments of `reproduce`, which check the paper's claims in the real market.

The paper is Banerjee, Fikioris and Tardos, *Robust Pseudo-Markets for Reusable Public Resources*.
"""
