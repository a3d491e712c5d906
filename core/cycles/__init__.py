"""Statistics for machine cycles: how long a cycle lasts, and where and how much it differs from normal."""
