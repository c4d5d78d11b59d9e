"""The multilevel sampler's moves, which `single` and `poisson` put in order.

Drawing a covariance given its effects mixes well only when the data pin those effects down.
Moving effects and covariance together mixes well only when they do not. A sweep does both on
every level, against the counts and against each lower level, so one of them always works.

Level 0 is the whole region, whose one effect is the intercept. A level's values form a
(groups, units) block, so that loops over units run on the processor's vector registers.

A non-centred move takes a level's effects U, of G groups in n units, to AU, and their covariance Σ
to AΣAᵀ. A adds δᵀU to one row, and has the determinant c. Such maps form a group, so the move's
target is the posterior at the mapped state times the Jacobian, against the group's Haar measure.
U's Jacobian cancels the change |c|⁻ⁿ in its density, and Σ's is |c|^(G+1). So Σ's prior,
inverse-Wishart(d, Ψ), leaves |c|⁻ᵈ exp(−tr(ΨΣ′⁻¹)/2), which `covariance` gives for each map.

Against the counts, shears and residual scales are made only while the residual variance times the
mean count is under a bound. A shear keeps that variance, and a scale that would pass it is refused.
"""
