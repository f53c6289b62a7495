"""Neighbour graphs and clusters of one score per patient. Nothing here knows of survival.

Symbols and equation numbers are those of Ragni, Cavinato and Ieva, with one index i for their gi.
There are N patients, C clusters and k neighbours. The score is η_i = x_i'β + log û_g, with û from
(3) and any offset added, and the distance (6) is d_ij = (η_i − η_j)². At fixed scores, what is left
of the objective (8) is γ times

    Σ_ij (d_ij s_ij + μ s_ij²) + 2λ Tr(F'LF),    with s_ij ≥ 0, Σ_j s_ij = 1 and F'F = I.

`similarity` has L and (7), `embedding` has F (step 1), `neighbors` the rows of S and μ (step 3, by
(9) and (10)), and `solvers` the rule for λ. Step 2, the penalised likelihood, is in estimation/.
Patients with equal scores share one row of the graph: see `ranking`.
"""
