"""Raw values as cell totals, with the covariance that their clusters, weights and strata give."""
