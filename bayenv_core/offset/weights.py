"""How likely each SNP is to follow a covariate, rather than drift and sampling alone.

Most SNPs are neutral, and in a plain mean their chance effects swamp the rest, in whichever direction the
populations' history happens to share with a covariate. Here a neutral SNP's standardised frequencies are
multivariate t, with the covariance of the bulk of the SNPs. A responding one has more variance along one
covariate. The shares of neutral and responding SNPs are fitted to the genome.

J is the number of populations, and K that of covariates. z is (SNPs, J): each SNP's frequencies less their
mean p, over √(p(1−p)). A component of the mixture is one covariate at one strength. `factors` are Bayes
factors against neutrality, (SNPs, components).
"""

from dataclasses import dataclass

import numpy as np

from bayenv_core.structure.patterns import unit

# The constants below are rules of thumb.
_STRENGTHS = np.array([10.0, 40.0, 160.0])  # the variance of an effect, over that of its estimate
_TAIL_DEGREES = 10  # the t's degrees of freedom: heavy tails keep a merely noisy SNP from being evidence
_RIDGE = 0.02  # the least share of the mean variance added to the diagonal, so that it can be inverted
_FIRST_SHARE = 0.01  # the starting share of SNPs that respond
_ROUNDS, _SHARE_STEPS = 4, 20  # refits of the covariance, and EM steps for the shares in each
_GREATEST_LOG = 200  # caps a log Bayes factor, against overflow


@dataclass(frozen=True)
class Mixture:
    covariates: np.ndarray  # (J, K), centred
    precision: np.ndarray  # (J, J), of a neutral SNP
    usual_square: float  # the mean of zᵀ·precision·z, per degree of freedom
    shares: np.ndarray  # of the SNPs that respond, for each covariate and strength

    def bayes_factors(self, z: np.ndarray) -> np.ndarray:
        """Return each component's Bayes factor, (SNPs, K × strengths), from standardised z, (SNPs, J)."""
        whitened = z @ self.precision
        information = (self.covariates * (self.precision @ self.covariates)).sum(axis=0)
        whole = (whitened * z).sum(axis=1) + _TAIL_DEGREES * self.usual_square
        explained = (whitened @ self.covariates) ** 2 / information / whole[:, None]
        left = np.log1p(-explained[:, :, None] * (_STRENGTHS / (1 + _STRENGTHS)))
        logs = -0.5 * (np.log1p(_STRENGTHS) + (z.shape[1] - 1 + _TAIL_DEGREES) * left)
        return np.exp(np.minimum(logs, _GREATEST_LOG)).reshape(len(z), len(self.shares))

    def responding(self, z: np.ndarray) -> np.ndarray:
        """Each SNP's posterior probability of responding."""
        return _posterior(self.bayes_factors(z), self.shares)

    def residuals(self, z: np.ndarray) -> np.ndarray:
        """Each SNP's frequencies, whitened as a neutral SNP's, less the effect of its likeliest covariate."""
        by_covariate = (self.bayes_factors(z) * self.shares).reshape(len(z), -1, len(_STRENGTHS)).sum(axis=2)
        root = np.linalg.cholesky(self.precision)
        whitened, along = z @ root, unit(self.covariates.T @ root)[by_covariate.argmax(axis=1)]
        return np.asarray(whitened - along * (whitened * along).sum(axis=1, keepdims=True))

    def whitener(self) -> np.ndarray:
        """Return a (J, J) matrix that partly decorrelates a responding SNP's drift and sampling noise.

        The bulk's covariance also holds the selection that is too weak to stand out. So it gives at most half
        of the noise, and less where few SNPs are neutral.
        """
        precisions, axes = np.linalg.eigh(self.precision)
        variances = 1 + (1 - self.shares.sum()) / precisions / (1 / precisions).mean()
        return np.asarray((axes / np.sqrt(variances)) @ axes.T)


def _posterior(factors: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return each SNP's probability of responding, with `shares` as the components' prior probabilities."""
    responding = factors @ shares
    return np.asarray(responding / (responding + 1 - shares.sum()))


def _refitted(factors: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Update the mixture's shares by EM. One neutral and one responding pseudo-SNP keep them all above 0."""
    for _ in range(_SHARE_STEPS):
        members = shares * (factors.T @ (1 / (factors @ shares + 1 - shares.sum())))
        shares = (members + 1 / len(shares)) / (len(factors) + 2)
    return shares


def fit_mixture(z: np.ndarray, covariates: np.ndarray, background: np.ndarray) -> Mixture:
    """Fit the mixture to z. Its covariance is that of the neutral-looking SNPs in the mask `background`."""
    snps, populations = z.shape
    components = covariates.shape[1] * len(_STRENGTHS)
    neutral, shares = 1.0 * background, np.full(components, _FIRST_SHARE / components)
    for _ in range(_ROUNDS):
        covariance = (z.T * neutral) @ z / neutral.sum()
        ridge = (_RIDGE + populations / snps) * covariance.trace() / populations
        precision = np.linalg.inv(covariance + ridge * np.eye(populations))
        usual_square = ((z @ precision) * z).sum() / snps / (populations - 1)
        factors = Mixture(covariates, precision, usual_square, shares).bayes_factors(z)
        shares = _refitted(factors, shares)
        neutral = background * np.maximum(1 - _posterior(factors, shares), 1e-9)
    return Mixture(covariates, precision, usual_square, shares)
