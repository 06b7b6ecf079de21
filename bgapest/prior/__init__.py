"""The prior seam: products with the covariance Q, which is never stored."""
