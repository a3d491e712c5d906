"""Statistics of distances between curves: depths, isolation and conformal p-values."""
