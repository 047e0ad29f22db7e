"""The covariance method: each node's whole distribution, coupled by the covariances of a few features."""
