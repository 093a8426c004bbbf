"""The curvature of the sum of squares at its minimum, and what the data leaves open there."""

from dataclasses import dataclass

import numpy as np

# With the Jacobian's columns scaled to length 1, finite differences are good to about 1e-8. A
# singular value must stand well above that to be real.
WEAKEST_SEEN = 1e-6
MOST_UNSEEN_SHARE = 1e-4  # of a gradient; rounding in the singular vectors gives less


@dataclass(frozen=True)
class Curvature:
    """JᵀJ for a Jacobian J of residuals with unit variance, which need not have full rank."""

    scales: np.ndarray  # the length of each column of J
    root: np.ndarray  # R, with a row for each direction that is seen, and RᵀR = (JᵀJ)⁺
    unseen: np.ndarray  # a row for each other direction, in the scaled parameters

    @classmethod
    def of(cls, jacobian: np.ndarray, held: np.ndarray) -> "Curvature":
        """Parameters that the mask `held` marks count as known."""
        jacobian, size = jacobian * ~held, len(held)
        norms = np.linalg.norm(jacobian, axis=0)
        scales = np.where(norms > 1e-12, norms, 1)
        # Rows of zeros give every direction a singular value, even with too few residuals.
        padded = np.concatenate([jacobian / scales, np.zeros((size, size))])
        _, strengths, directions = np.linalg.svd(padded, full_matrices=False)
        seen = strengths > WEAKEST_SEEN
        root = directions[seen] / strengths[seen, None] / scales
        return cls(scales, root, directions[~seen] * ~held)

    @property
    def inverse(self) -> np.ndarray:
        """The parameters' covariance, if the weights were right."""
        return self.root.T @ self.root

    def leverages(self, rows: np.ndarray) -> np.ndarray:
        """For rows of J, how many parameters' worth each one decides: from 0 to 1."""
        return np.sum((rows @ self.root.T) ** 2, axis=1)

    def determines(self, gradient: np.ndarray) -> bool:
        """Whether a quantity with this gradient stays the same along every unseen direction."""
        scaled = gradient / self.scales
        return not np.linalg.norm(self.unseen @ scaled) > MOST_UNSEEN_SHARE * np.linalg.norm(scaled)
