"""The state of every curve. `store.CurveStore` is the only class that changes it."""
