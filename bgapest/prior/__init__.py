"""The geostatistical prior: variograms, products with its covariance Q, and random fields."""
